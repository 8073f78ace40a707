package core

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/internal/space"
)

// maxRounds bounds the search for a fixpoint, which takes two or three.
const maxRounds = 100

// Commit implements [physical.Module].
func (m *Module) Commit() (root physical.Root, err error) {
	if m.options.ReadOnly {
		return slices.Clone(m.root), nil
	}
	err = m.change(nothing, func() error {
		err := m.commit()
		root = slices.Clone(m.root)
		return err
	})
	if err != nil {
		return nil, err
	}
	return root, nil
}

func (m *Module) commit() error {
	if !m.unflushed && m.tree.Dirty() == 0 && !m.space.Dirty() {
		return nil
	}
	ref, err := m.writeTree()
	if err != nil {
		return err
	}
	if err := m.disk.device.Flush(); err != nil {
		return err
	}
	m.space.Commit(ref)
	m.unflushed, m.freshPages = false, 0
	m.root = root{
		sealed: m.cipher != nil, layout: m.layout.Tag, size: m.disk.size(), tree: ref, totals: m.space.Totals(),
		pages: m.pages, lonePages: m.lonePages, cursor: m.cursor,
	}.encode()
	return nil
}

// Release implements [physical.Module].
func (m *Module) Release() {
	m.writer.Lock()
	defer m.writer.Unlock()
	m.space.Release()
	m.publishUsage()
}

// spill writes the tree out if its changed pages take too much memory.
func (m *Module) spill() error {
	if m.tree.Dirty() < m.dirtyLimit {
		return m.freeOldPages()
	}
	_, err := m.writeTree()
	return err
}

// freeOldPages frees the places that the tree has given up.
func (m *Module) freeOldPages() error {
	for len(m.pager.freed) > 0 {
		last := len(m.pager.freed) - 1
		place, waiting := m.pager.freed[last], m.space.Waiting()
		m.pager.freed = m.pager.freed[:last]
		for _, s := range sites(place) {
			for _, at := range s.blocks() {
				if err := m.space.Free(space.RunAt(at, 1)); err != nil {
					return err
				}
			}
		}
		if m.pages == 0 || place.A == place.B && m.lonePages == 0 {
			return fmt.Errorf("the root is %w: it counts too few pages", file.ErrCorrupt)
		}
		m.pages--
		if m.space.Waiting() == waiting {
			m.freshPages--
		}
		if place.A == place.B {
			m.lonePages--
		}
	}
	return nil
}

// saveSpace brings the space map in the tree up to date. That changes pages,
// whose old places must be freed in turn.
func (m *Module) saveSpace() error {
	for {
		if err := m.freeOldPages(); err != nil || !m.space.Dirty() {
			return err
		}
		if err := m.space.Save(); err != nil {
			return err
		}
	}
}

// writeTree writes the changed pages, and returns the tree's root.
func (m *Module) writeTree() (tree.Ref, error) {
	if err := m.placeTree(); err != nil {
		return tree.Ref{}, err
	}
	ref, pages := m.tree.Encode()
	transfers := make([]transfer, 0, len(pages)*pageCost)
	for _, page := range pages {
		for _, s := range sites(page.Place) {
			transfers = s.appendTransfers(transfers, page.Bytes)
		}
	}
	m.unflushed = true
	if err := m.disk.write(transfers); err != nil {
		return tree.Ref{}, err
	}
	m.tree.Written()
	return ref, nil
}

// placeTree gives every changed page a place. The tree holds the record of those
// places, so it goes round until that changes no further page.
func (m *Module) placeTree() error {
	for range maxRounds {
		if err := m.saveSpace(); err != nil {
			return err
		}
		count := m.tree.Unplaced()
		if count == 0 {
			return nil
		}
		places, err := m.takePlaces(count)
		if err != nil {
			return err
		}
		// Taking places may have saved part of the map, and so changed the count.
		_, _ = m.tree.Assign(func() (place tree.Place, _ error) {
			if len(places) > 0 {
				place, places = places[0], places[1:]
			}
			return place, nil
		})
		m.pager.freed = append(m.pager.freed, places...)
	}
	return fmt.Errorf("the space map is %w: saving it keeps changing it", file.ErrCorrupt)
}

// takePlaces takes the space for some pages. When even the reserve is nearly
// gone, they get one copy each rather than fail the commit.
func (m *Module) takePlaces(count int) ([]tree.Place, error) {
	lone := m.space.Available() < file.Block(count)*pageCost+m.lastResort()+m.floor()/2
	first, err := m.takeSites(First, count)
	second := first
	if err == nil && !lone {
		second, err = m.takeSites(Second, count)
	}
	if err != nil {
		return nil, err
	}
	places := make([]tree.Place, count)
	for i := range places {
		places[i] = tree.Place{A: uint64(first[i]), B: uint64(second[i])}
	}
	m.pages, m.freshPages = m.pages+int64(count), m.freshPages+int64(count)
	if lone {
		m.lonePages += int64(count)
	}
	return places, nil
}

func (m *Module) takeSites(which Copy, count int) ([]site, error) {
	taken := make([]site, 0, count)
	var singles []space.Addr // that wait for a partner
	for len(taken) < count {
		run, err := m.policy.Pages(which, file.Block(count-len(taken))*pageBlocks)
		if err != nil {
			return nil, err
		}
		run = run.First(max(1, run.Len()-run.Len()%pageBlocks))
		if err := m.take(run); err != nil {
			return nil, err
		}
		for at := run.Start; at+1 < run.End; at += pageBlocks {
			taken = append(taken, siteOf(at, at+1))
		}
		if run.Len() > 1 {
			continue
		}
		at := run.Start
		if i := slices.IndexFunc(singles, func(s space.Addr) bool { return max(s-at, at-s) <= maxStep }); i >= 0 {
			taken = append(taken, siteOf(min(at, singles[i]), max(at, singles[i])))
			singles = slices.Delete(singles, i, i+1)
		} else {
			singles = append(singles, at)
		}
	}
	for _, at := range singles {
		if err := m.space.Free(space.RunAt(at, 1)); err != nil {
			return nil, err
		}
	}
	return taken, nil
}

// pairLonePages does a step towards giving each page two copies again.
func (m *Module) pairLonePages() (more bool, err error) {
	m.loneCursor, err = m.tree.Walk(m.loneCursor, batch, func(ref tree.Ref) tree.Verdict {
		if ref.A == ref.B {
			return tree.Move
		}
		return tree.Keep
	})
	if err == nil {
		err = m.spill()
	}
	return m.loneCursor != nil, err
}
