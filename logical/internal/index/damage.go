package index

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// maxLostPages bounds the lost pages that are remembered.
const maxLostPages = 1024

// DamageError says that a page of the index cannot be read.
type DamageError struct{ *tree.LostError }

// IsDamage reports whether an error comes from a part of the index that is lost, or that
// a loss has left dangling. Such an error concerns only the files in that part.
func IsDamage(err error) bool {
	return err != nil && (errors.As(err, new(DamageError)) || errors.Is(err, ErrDangling))
}

// damage lists the lost pages that have been met.
type damage struct {
	mu    sync.Mutex                    // held while the list is replaced
	pages atomic.Pointer[[]DamageError] // nil if there are none
	met   func()
}

// note remembers the lost page in an error of the tree, if it has one.
func (d *damage) note(err error) error {
	if err == nil {
		return nil
	}
	lost, ok := errors.AsType[*tree.LostError](err)
	if !ok {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	pages := d.list()
	if len(pages) < maxLostPages && !slices.ContainsFunc(pages, func(p DamageError) bool { return p.Ref == lost.Ref }) {
		d.pages.Store(new(append(slices.Clone(pages), DamageError{lost})))
		if d.met != nil {
			d.met()
		}
	}
	return DamageError{lost}
}

func (d *damage) list() []DamageError {
	if pages := d.pages.Load(); pages != nil {
		return *pages
	}
	return nil
}

// overlaps reports whether a lost page may hold keys from one up to another.
func (d *damage) overlaps(from, to []byte) bool {
	return slices.ContainsFunc(d.list(), func(p DamageError) bool {
		return bytes.Compare(p.From, to) < 0 && (p.To == nil || bytes.Compare(from, p.To) < 0)
	})
}

func (d *damage) overlapsPrefix(prefix []byte) bool { return d.overlaps(prefix, tree.After(prefix)) }

// LostPages returns the pages that could not be read when they were last tried.
func (x *Index) LostPages() []DamageError { return x.damage.list() }

// NoteLoss remembers the lost page in an error of a walk over the tree.
func (x *Index) NoteLoss(err error) error { return x.damage.note(err) }

// RetryLostPages forgets the lost pages that can be read again, or have left the tree.
func (x *Index) RetryLostPages() {
	var found []tree.Ref
	for _, page := range x.LostPages() {
		_, _, err := x.lookup(page.From)
		if still, ok := errors.AsType[DamageError](err); !ok || still.Ref != page.Ref {
			found = append(found, page.Ref)
		}
	}
	x.damage.mu.Lock()
	defer x.damage.mu.Unlock()
	x.damage.pages.Store(new(slices.DeleteFunc(slices.Clone(x.damage.list()), func(p DamageError) bool { return slices.Contains(found, p.Ref) })))
}

// FindLostPages reads the whole index.
func (x *Index) FindLostPages() {
	_ = x.Lenient().Entries(func(_, _ []byte) error { return nil }) // which fails in no other way
}

// Lenient returns the index as one whose visits pass over lost pages.
func (x *Index) Lenient() *Index { return &Index{shared: x.shared, lenient: true} }

// Damaged reports whether a lost page may hold a file's entry or some of its attributes,
// or with data set, some of its range map.
func (x *Index) Damaged(id file.ID, data bool) bool {
	return x.damage.overlapsPrefix(keyOfFile(fileKey, id)) || data && x.damage.overlapsPrefix(keyOfFile(rangeKey, id))
}

// DamagedFiles visits the live files that a lost page has taken something of, as far as
// their IDs can still be told. It may visit one several times.
func (x *Index) DamagedFiles(visit func(file.ID) error) error {
	x = x.Lenient()
	err := x.Files(file.ID{}, func(id file.ID, f File) error {
		if !x.Damaged(id, f.Blocks > 0) {
			return nil
		}
		return visit(id)
	})
	if err != nil {
		return err
	}
	// A file whose own entry is lost may have a range map, or lie at the edge of the loss.
	err = x.AllRanges(chunk.Region{}, func(id file.ID, _ Range) error {
		if !x.Damaged(id, false) {
			return nil
		}
		return visit(id)
	})
	for _, page := range x.LostPages() {
		if err == nil && len(page.From) > wire.IDLen && page.From[0] == fileKey {
			key := wire.Read(page.From[1:])
			err = visit(key.KeyID())
		}
	}
	if errors.Is(err, Stop) {
		return nil
	}
	return err
}

// Avoids refuses an operation that may need a page which is known to be lost. It does no I/O.
func (x *Index) Avoids(op []file.Change) error {
	if len(x.LostPages()) == 0 {
		return nil
	}
	for i := range op {
		if x.needsLostPage(&op[i]) {
			return fmt.Errorf("the metadata of file %v cannot be read: %w", op[i].File, file.ErrIO)
		}
	}
	return nil
}

func (x *Index) needsLostPage(c *file.Change) bool {
	d, id := &x.damage, c.File
	entry := keyOfFile(fileKey, id)
	needs := func(from, to []byte) bool {
		return d.overlaps(from, to) || x.Catalog().Frozen(id.Volume) > 0 && x.retiringNeedsLostPage(id.Volume, from, to)
	}
	needsKey := func(key []byte) bool { return needs(key, append(slices.Clone(key), 0)) }
	span := c.Span
	switch c.Kind {
	case file.Create, file.Resize, file.Touch:
		return needsKey(entry)
	case file.SetAttr, file.RemoveAttr:
		return needsKey(entry) || needsKey(keyOfAttr(id, c.Key))
	case file.Delete:
		if needs(entry, tree.After(entry)) {
			return true
		}
		span = file.Whole()
	case file.Write, file.Punch, file.Reserve:
	}
	first, end := chunk.Cover(span)
	placements := func(kind byte) bool {
		return d.overlaps(keyOfPlacement(kind, chunk.ID{Stream: id.Number, Chunk: first}), keyOfPlacement(kind, chunk.ID{Stream: id.Number, Chunk: end}))
	}
	return needsKey(entry) || needsKey(keyOfAttr(id, file.PolicyKey)) || needs(keyOfRange(id, first), keyOfRange(id, end)) ||
		placements(placementKey) || placements(refCountsKey)
}

// retiringNeedsLostPage reports whether a lost page may be where the dead versions of
// some keys would go.
func (x *Index) retiringNeedsLostPage(volume file.VolumeID, from, to []byte) bool {
	thisEpoch := wire.AppendKeyInt(keyOfVolume(deadListKey, volume), int64(x.Catalog().Volumes[volume].Epoch))
	return x.damage.overlaps(keyOfDead(from, 0), keyOfDead(to, 0)) || x.damage.overlapsPrefix(thisEpoch)
}

// HoldsCatalog reports whether the keys from one up to another, or nil for no bound, may
// include the list of volumes and snapshots, without which the pool does not open.
func HoldsCatalog(from, to []byte) bool {
	overlaps := func(first, last byte) bool {
		return bytes.Compare(from, []byte{last + 1}) < 0 && (to == nil || bytes.Compare([]byte{first}, to) < 0)
	}
	return overlaps(settingKey, volumeKey)
}
