package core

import (
	"cmp"
	"fmt"

	"loris/file"
)

// Blocks that are shared move into a hidden file, which counts the references to
// them, and their owners get indirect extents. So a block on the device has one
// entry however many files have it, and it can move without their knowing. No
// offset in the shared file is used twice.

// sharedExtents returns the extents of a span of the shared file, cut to fit
// it. There must be no hole.
func (m *Module) sharedExtents(span file.Span) ([]extent, error) {
	found, err := m.extents(sharedFile(), span, noLimit)
	var covered file.Block
	for i := range found {
		found[i] = found[i].clip(span)
		covered += found[i].Len()
	}
	if err == nil && covered != span.Len() {
		err = fmt.Errorf("the shared blocks are %w: some from %d to %d are missing", file.ErrCorrupt, span.Start, span.End-1)
	}
	return found, err
}

// addRefs changes the count of references to shared blocks, and frees those that
// have none left.
func (m *Module) addRefs(span file.Span, n int64) error {
	found, err := m.sharedExtents(span)
	for _, e := range found {
		if err != nil {
			break
		}
		if e.refs = min(e.refs+n, maxRefs); e.refs == 0 {
			_, err = m.replace(sharedFile(), e.Span, extent{})
		} else if _, err = m.remap(sharedFile(), e.Span, e); err == nil {
			err = m.relieve()
		}
	}
	return err
}

// Share implements [physical.Module]. Within one file, the two spans must be
// the same or lie apart.
func (m *Module) Share(src file.ID, span file.Span, dst file.ID, at file.Block) error {
	return m.change(func() error { return m.admitShare(src, span, dst, at) }, func() error {
		if src == dst && at == span.Start {
			return nil
		}
		for shift := at - span.Start; !span.Empty(); {
			done, err := m.shareNext(src, span, dst, shift)
			if err != nil {
				return err
			}
			span.Start = done
		}
		return nil
	})
}

func (m *Module) admitShare(src file.ID, span file.Span, dst file.ID, at file.Block) error {
	switch {
	case span.Start < 0 || span.End < span.Start || at < 0:
		return fmt.Errorf("sharing blocks %d to %d at %d: %w", span.Start, span.End, at, file.ErrInvalid)
	case span.End > file.MaxBlock || at > file.MaxBlock-span.Len():
		return fmt.Errorf("sharing blocks with file %v: %w", dst, file.ErrTooLarge)
	case src == dst && at != span.Start && max(at-span.Start, span.Start-at) < span.Len():
		return fmt.Errorf("sharing overlapping blocks of file %v: %w", dst, file.ErrInvalid)
	}
	if err := cmp.Or(m.exists(src), m.exists(dst)); err != nil {
		return err
	}
	var entries int64
	var blocks file.Block
	for last := (extent{}); !span.Empty(); span.Start = last.End {
		found, err := m.extents(owner{id: src}, span, batch)
		if err != nil {
			return err
		}
		if len(found) == 0 {
			break
		}
		for _, e := range found {
			// Neighbours join into one indirect extent, for each of the two files.
			if e.indirect || last.Empty() || e.Start != last.End || e.Start/maxIndirect != last.Start/maxIndirect {
				entries += 2
			}
			last, blocks = e, blocks+e.Len()
		}
	}
	if blocks > file.MaxBlock-m.nextShared {
		return fmt.Errorf("%w: the device has shared all the blocks that it ever can", file.ErrNoSpace)
	}
	return m.admit(0, entries*extentBytes)
}

// shareNext shares the first extent in a span, with the hole before it, and
// returns where that ends. Block b of src is block b+shift of dst.
func (m *Module) shareNext(src file.ID, span file.Span, dst file.ID, shift file.Block) (end file.Block, err error) {
	found, err := m.extents(owner{id: src}, span, 1)
	if err != nil {
		return 0, err
	}
	if len(found) == 0 {
		return span.End, m.punchFile(dst, file.Span{Start: span.Start + shift, End: span.End + shift})
	}
	e := found[0].clip(span)
	if err := m.punchFile(dst, file.Span{Start: span.Start + shift, End: e.Start + shift}); err != nil {
		return 0, err
	}
	if e.indirect {
		err = m.addRefs(e.targets(), 1)
	} else {
		e, err = m.makeShared(src, e, 2)
	}
	if err != nil {
		return 0, err
	}
	copied := e.startingAt(e.Start + shift)
	dropped, err := m.replace(owner{id: dst}, copied.Span, copied)
	if err != nil {
		return 0, err
	}
	return e.End, m.addBlocks(dst, e.Len()-dropped)
}

// makeShared moves a direct extent of a file into the shared file, and returns
// the indirect one that takes its place.
func (m *Module) makeShared(id file.ID, e extent, refs int64) (extent, error) {
	indirect := extent{Span: e.Span, indirect: true, target: m.nextShared}
	moved := e.startingAt(m.nextShared)
	moved.refs, m.nextShared = refs, moved.End
	in, err := m.planSplice(sharedFile(), moved.Span, moved)
	if err != nil {
		return extent{}, err
	}
	if len(in.dropped) > 0 {
		return extent{}, fmt.Errorf("the root is %w: its next shared block is in use", file.ErrCorrupt)
	}
	// Readers need the new entry before the old one goes. The reverse map has one
	// key for both, so there the old one goes first.
	if err := m.writeSplice(in); err != nil {
		return extent{}, err
	}
	if _, err := m.remap(owner{id: id}, e.Span, indirect); err != nil {
		return extent{}, err
	}
	return indirect, m.reverseSplice(in)
}

// NextChange implements [physical.Module].
func (m *Module) NextChange(a, b file.ID, within file.Span) (run file.Span, err error) {
	if err := cmp.Or(m.exists(a), m.exists(b)); err != nil || a == b {
		return file.Span{}, err
	}
	for within = within.Intersect(file.Whole()); !within.Empty(); {
		end, same, err := m.compareNext(a, b, within)
		switch {
		case err != nil:
			return file.Span{}, err
		case same && !run.Empty():
			return run, nil
		case !same && run.Empty():
			run = file.Span{Start: within.Start, End: end}
		case !same:
			run.End = end
		}
		within.Start = end
	}
	return run, nil
}

// compareNext says whether two files are the same at the start of a span, and up
// to where that answer holds.
func (m *Module) compareNext(a, b file.ID, within file.Span) (end file.Block, same bool, err error) {
	var here [2]extent // empty for a hole
	end = within.End
	for i, id := range [...]file.ID{a, b} {
		found, err := m.viewExtents(id, file.Span{Start: within.Start, End: end}, 1)
		switch {
		case err != nil:
			return 0, false, err
		case len(found) == 0:
		case found[0].Start > within.Start:
			end = found[0].Start
		default:
			here[i], end = found[0], found[0].End
		}
	}
	x, y := here[0], here[1]
	return end, x.Empty() && y.Empty() || x.indirect && y.indirect && x.target == y.target, nil
}
