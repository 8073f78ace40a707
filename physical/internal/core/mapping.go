package core

import (
	"bytes"
	"cmp"
	"fmt"
	"math"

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
	return decodeExtent(k, value, m.disk.size)
}

// extentUpTo returns the last extent that begins at or before a block, or an
// empty one.
func (m *Module) extentUpTo(o owner, b file.Block) (extent, error) {
	k, value, err := m.tree.Floor(o.extentKey(0), o.extentKey(b))
	if k == nil {
		return extent{}, err
	}
	return m.decodeExtent(k, value)
}

// extents returns the first limit extents that overlap a span, whole.
func (m *Module) extents(o owner, span file.Span, limit int) (found []extent, err error) {
	if span.Empty() {
		return nil, nil
	}
	e, err := m.extentUpTo(o, span.Start)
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
	err = m.tree.Scan(o.extentKey(span.Start+1), o.extentKey(span.End), func(k, value []byte) bool {
		end := e.End
		if e, bad = m.decodeExtent(k, value); bad == nil && e.Start < end {
			bad = fmt.Errorf("%v is %w: two extents have block %d", o, file.ErrCorrupt, e.Start)
		}
		found = append(found, e)
		return bad == nil && e.End < span.End && len(found) < limit
	})
	if err = cmp.Or(err, bad); err != nil {
		return nil, err
	}
	return found, nil
}

// splice is a change of an owner's extents.
type splice struct {
	owner    owner
	old, new []extent // entries, with some that stay as they are
	dropped  []extent // the parts of the old ones that were replaced
}

// planSplice works out how to make a span hold the extent with, or a hole if
// that is empty. with may be longer than an entry can be.
func (m *Module) planSplice(o owner, span file.Span, with extent) (s splice, err error) {
	around := span
	if !with.Empty() {
		around = file.Span{Start: span.Start - 1, End: span.End + 1}.Intersect(file.Whole())
	}
	s.owner = o
	if s.old, err = m.extents(o, around, noLimit); err != nil {
		return s, err
	}
	var left, right extent
	if len(s.old) > 0 {
		left, right = s.old[0].before(span.Start), s.old[len(s.old)-1].from(span.End)
	}
	for _, e := range s.old {
		if e = e.clip(span); !e.Empty() {
			s.dropped = append(s.dropped, e)
		}
	}
	if !left.Empty() && left.Len() < left.limit() && !with.Empty() && left.leadsTo(with) {
		left, with = extent{}, left.join(with)
	}
	s.new = appendExtent(make([]extent, 0, 3), left)
	for with.Len() > with.limit() {
		cut := with.Start + with.limit()
		s.new, with = append(s.new, with.before(cut)), with.from(cut)
	}
	if !with.Empty() && !right.Empty() && with.leadsTo(right) && with.Len()+right.Len() <= with.limit() {
		with, right = with.join(right), extent{}
	}
	s.new = appendExtent(appendExtent(s.new, with), right)
	return s, nil
}

func appendExtent(list []extent, e extent) []extent {
	if e.Empty() {
		return list
	}
	return append(list, e)
}

func (e extent) equal(other extent) bool {
	return e.Span == other.Span && e.refs == other.refs && e.indirect == other.indirect &&
		e.addr == other.addr && e.target == other.target && bytes.Equal(e.sums, other.sums)
}

func containsExtent(list []extent, e extent, same func(a, b extent) bool) bool {
	for i := range list {
		if same(list[i], e) {
			return true
		}
	}
	return false
}

// writeSplice changes the owner's entries.
func (m *Module) writeSplice(s splice) error {
	return m.gates.edit(s.owner, func() error {
		for _, e := range s.old {
			if !containsExtent(s.new, e, func(a, b extent) bool { return a.Start == b.Start }) {
				if err := m.tree.Delete(s.owner.extentKey(e.Start)); err != nil {
					return err
				}
			}
		}
		for _, e := range s.new {
			if !containsExtent(s.old, e, extent.equal) {
				if err := m.tree.Put(s.owner.extentKey(e.Start), e.encode()); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// remap makes a span hold an extent, or a hole, and returns what it held. The
// caller answers for the blocks of both.
func (m *Module) remap(o owner, span file.Span, with extent) (dropped []extent, err error) {
	s, err := m.planSplice(o, span, with)
	if err == nil {
		err = m.writeSplice(s)
	}
	if err == nil {
		err = m.reverseSplice(s)
	}
	return s.dropped, err
}

// replace is remap, and lets go of the old blocks. It returns their number.
func (m *Module) replace(o owner, span file.Span, with extent) (blocks file.Block, err error) {
	dropped, err := m.remap(o, span, with)
	for _, e := range dropped {
		if err != nil {
			break
		}
		if blocks += e.Len(); e.indirect {
			err = m.addRefs(e.targets(), -1)
		} else {
			err = m.space.Free(e.run())
		}
	}
	if err == nil {
		err = m.relieve()
	}
	return blocks, err
}

// punch makes a span a hole, a few extents at a time, and returns the number of
// blocks that it had.
func (m *Module) punch(o owner, span file.Span) (blocks file.Block, err error) {
	for !span.Empty() {
		found, err := m.extents(o, span, batch)
		if len(found) == 0 {
			return blocks, err
		}
		step := span.Intersect(file.Span{End: found[len(found)-1].End})
		n, err := m.replace(o, step, extent{})
		if err != nil {
			return blocks, err
		}
		blocks, span.Start = blocks+n, step.End
	}
	return blocks, nil
}
