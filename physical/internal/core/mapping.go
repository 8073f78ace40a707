package core

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"loris/file"
)

const (
	noLimit = math.MaxInt
	// batch is how many entries one step of a long job takes on.
	batch = 64
)

func (m *Module) decodeExtent(rawKey, value []byte) (extent, error) {
	k, err := decodeKey(rawKey)
	if err != nil {
		return extent{}, err
	}
	return decodeExtent(k, value, m.disk.size(), m.sumLen)
}

// extentUpTo returns the last extent that begins at or before a block, or an
// empty one.
func (m *Module) extentUpTo(id file.ID, b file.Block) (extent, error) {
	k, value, err := m.tree.Floor(extentKey(id, 0), extentKey(id, b))
	if k == nil {
		return extent{}, err
	}
	return m.decodeExtent(k, value)
}

// extents returns the first limit extents that overlap a span, whole.
func (m *Module) extents(id file.ID, span file.Span, limit int) (found []extent, err error) {
	if span.Empty() {
		return nil, nil
	}
	e, err := m.extentUpTo(id, span.Start)
	if err != nil {
		return nil, err
	}
	if e.End > span.Start {
		found = append(found, e)
	}
	if e.End >= span.End || len(found) == limit {
		return found, nil
	}
	var bad error
	err = m.tree.Scan(extentKey(id, span.Start+1), extentKey(id, span.End), func(k, value []byte) bool {
		end := e.End
		e, bad = m.decodeExtent(k, value)
		if bad == nil && e.Start < end {
			bad = fmt.Errorf("file %v is %w: two extents have block %d", id, file.ErrCorrupt, e.Start)
		}
		found = append(found, e)
		return bad == nil && e.End < span.End && len(found) < limit
	})
	err = cmp.Or(err, bad)
	if err != nil {
		return nil, err
	}
	return found, nil
}

// splice returns the entries that take the place of old, so that a span holds the
// extent with, or a hole if that is empty. with may be longer than an entry can be.
func splice(old []extent, span file.Span, with extent, longest file.Block) []extent {
	var left, right extent
	if len(old) > 0 {
		left, right = old[0].before(span.Start), old[len(old)-1].from(span.End)
	}
	if left.Len() < longest && left.leadsTo(with) {
		left, with = extent{}, left.join(with)
	}
	entries := appendExtent(make([]extent, 0, 3), left)
	for with.Len() > longest {
		cut := with.Start + longest
		entries, with = append(entries, with.before(cut)), with.from(cut)
	}
	if with.leadsTo(right) && with.Len()+right.Len() <= longest {
		with, right = with.join(right), extent{}
	}
	return appendExtent(appendExtent(entries, with), right)
}

func appendExtent(list []extent, e extent) []extent {
	if e.Empty() {
		return list
	}
	return append(list, e)
}

// swapEntries changes some of a file's entries for others. Those that both lists
// have stay as they are.
func (m *Module) swapEntries(id file.ID, old, next []extent) error {
	for _, e := range old {
		if !slices.ContainsFunc(next, func(n extent) bool { return n.Start == e.Start }) {
			if err := m.tree.Delete(extentKey(id, e.Start)); err != nil {
				return err
			}
		}
	}
	for _, e := range next {
		if !slices.ContainsFunc(old, e.equal) {
			if err := m.tree.Put(extentKey(id, e.Start), e.encode()); err != nil {
				return err
			}
		}
	}
	return nil
}

// replace makes a span hold an extent, or a hole, where old has every entry that
// overlaps it. It frees the blocks that the span had, and returns their number.
func (m *Module) replace(id file.ID, old []extent, span file.Span, with extent) (dropped file.Block, err error) {
	next := splice(old, span, with, longestExtent(m.sumLen))
	if err := m.gates.edit(id, func() error { return m.swapEntries(id, old, next) }); err != nil {
		return 0, err
	}
	if err := m.swapBackRefs(id, old, next); err != nil {
		return 0, err
	}
	for _, e := range old {
		e = e.clip(span)
		if err := m.space.Free(e.Run()); err != nil {
			return 0, err
		}
		dropped += e.Len()
	}
	return dropped, m.spill()
}

// put adds an extent to a file, joined to its neighbours where it can be. It
// returns the number of blocks that it took the place of.
func (m *Module) put(id file.ID, e extent) (dropped file.Block, err error) {
	old, err := m.extents(id, file.Span{Start: e.Start - 1, End: e.End + 1}.Intersect(file.Whole()), noLimit)
	if err != nil {
		return 0, err
	}
	return m.replace(id, old, e.Span, e)
}

// punch makes a span a hole, a few extents at a time, and returns the number of
// blocks that it had.
func (m *Module) punch(id file.ID, span file.Span) (dropped file.Block, err error) {
	for more := true; more; {
		old, err := m.extents(id, span, batch)
		if len(old) == 0 {
			return dropped, err
		}
		n, err := m.replace(id, old, span, extent{})
		if err != nil {
			return dropped, err
		}
		m.Earn(n)
		dropped, span.Start, more = dropped+n, old[len(old)-1].End, len(old) == batch
	}
	return dropped, nil
}
