package object

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical/object/internal/format"
)

// table counts the live blocks of each pack, in the module's tree. A pack that
// has none leaves the table, and waits in memory for a commit and a release.
type table struct {
	index   *tree.Tree
	totals  format.Totals
	freed   map[format.Pack]file.Block // not yet taken off the entries
	retired map[format.Pack]retiredPack
	waiting file.Block // in the retired packs
}

type retiredPack struct {
	entry     format.PackEntry
	committed bool // the last committed root does not need it
}

func newTable(index *tree.Tree, totals format.Totals) table {
	return table{index: index, totals: totals, freed: map[format.Pack]file.Block{}, retired: map[format.Pack]retiredPack{}}
}

// packEntry returns a pack's entry, which is zero if it has none.
func (t *table) packEntry(p format.Pack) (format.PackEntry, error) {
	value, found, err := t.index.Get(format.TableKey(p))
	if !found {
		return format.PackEntry{}, err
	}
	return format.DecodePackEntry(value)
}

// setPackEntry replaces a pack's entry, and its place in the queue for cleaning.
func (t *table) setPackEntry(p format.Pack, old, next format.PackEntry) (err error) {
	before, after := old.Totals(), next.Totals()
	t.totals.Stored += after.Stored - before.Stored
	t.totals.Garbage += after.Garbage - before.Garbage
	if next == (format.PackEntry{}) {
		err = t.index.Delete(format.TableKey(p))
	} else {
		err = t.index.Put(format.TableKey(p), next.Value())
	}
	from, to := old.Grade(), next.Grade()
	if err == nil && from != to && from != format.Whole {
		err = t.index.Delete(format.QueueKey(from, p))
	}
	if err == nil && from != to && to != format.Whole {
		err = t.index.Put(format.QueueKey(to, p), nil)
	}
	return err
}

// applyFrees takes the freed blocks off the entries. That frees pages in turn, but
// each page only once.
func (t *table) applyFrees() error {
	for len(t.freed) > 0 {
		freed := t.freed
		t.freed = map[format.Pack]file.Block{}
		for p, blocks := range freed {
			if err := t.deduct(p, blocks); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *table) deduct(p format.Pack, blocks file.Block) error {
	old, err := t.packEntry(p)
	if err != nil {
		return err
	}
	next := old
	next.Live -= blocks
	if next.Live < 0 {
		return fmt.Errorf("the count of the live blocks of pack %d is %w", p.Serial, file.ErrCorrupt)
	}
	if next.Live == 0 {
		next, t.retired[p] = format.PackEntry{}, retiredPack{entry: old}
		t.waiting += old.Totals().Stored
	}
	return t.setPackEntry(p, old, next)
}

// markCommitted notes a commit, whose root needs none of the retired packs.
func (t *table) markCommitted() {
	for p, r := range t.retired {
		t.retired[p] = retiredPack{r.entry, true}
	}
}

// release forgets the retired packs that the last root does not need, and returns their objects.
func (t *table) release() garbage {
	objects := garbage{}
	for p, r := range t.retired {
		if !r.committed {
			continue
		}
		for _, name := range p.Names(r.entry.Pages) {
			objects[name] = r.entry.Length
		}
		t.waiting -= r.entry.Totals().Stored
		delete(t.retired, p)
	}
	return objects
}

// scan visits the entries of the tree with from <= key < to, until visit fails or
// has had enough.
func scan(t *tree.Tree, from, to []byte, visit func(key, value []byte) (more bool, err error)) (failure error) {
	err := t.Scan(from, to, func(key, value []byte) (more bool) {
		more, failure = visit(key, value)
		return more && failure == nil
	})
	if failure != nil {
		return failure
	}
	return err
}

// eachPack visits the table's entries from a key on.
func (t *table) eachPack(from []byte, visit func(format.Pack, format.PackEntry) (more bool)) error {
	return scan(t.index, from, []byte{format.TableTag + 1}, func(key, value []byte) (bool, error) {
		p, err := format.DecodePackKey(key)
		if err != nil {
			return false, err
		}
		entry, err := format.DecodePackEntry(value)
		return err == nil && visit(p, entry), err
	})
}
