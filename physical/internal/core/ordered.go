package core

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/internal/space"
)

// maxBridge is the longest gap that a request to a disk reads across. Passing over it takes
// as long, and a request that comes late then costs a whole turn.
const maxBridge = 64

// fetchedLeaves is how many leaves Locate reads together.
const fetchedLeaves = 512

// Locate implements [physical.Sweeper].
func (m *Module) Locate(lookups []physical.Lookup) {
	for len(lookups) > 0 {
		var leaves []tree.Ref
		n := 0
		for ; n < len(lookups) && len(leaves) < fetchedLeaves; n++ {
			l := &lookups[n]
			for _, leaf := range m.tree.Uncached(nil, extentKey(l.File, l.Span.Start), extentKey(l.File, l.Span.End)) {
				if len(leaves) == 0 || leaves[len(leaves)-1] != leaf {
					leaves = append(leaves, leaf)
				}
			}
		}
		m.pager.fetch(leaves)
		for i := range lookups[:n] {
			lookups[i].Extents = m.locate(lookups[i].File, lookups[i].Span)
		}
		m.pager.forget(leaves)
		lookups = lookups[n:]
	}
}

func (m *Module) locate(id file.ID, span file.Span) (found []physical.Extent) {
	extents, _ := m.viewExtents(id, span, noLimit) // a Fetch will tell of any error
	rest := span.Len()
	for _, e := range extents {
		found = append(found, physical.Extent{File: id, Span: e.Span, Address: file.Block(e.addr), Sums: slices.Clone(e.sums)})
		rest -= e.Len()
	}
	if rest != 0 {
		return nil
	}
	return found
}

// fetch reads the first copies of some pages in the order of the device, for Read to find.
func (p *pager) fetch(refs []tree.Ref) {
	var transfers []transfer
	pages := make([][]byte, len(refs))
	for i, ref := range refs {
		pages[i] = make([]byte, tree.PageSize)
		if first := site(ref.A); p.holds(first) {
			transfers = first.appendTransfers(transfers, pages[i])
		}
	}
	p.disk.sweep(transfers) // what it fails to read matches no page
	for i, ref := range refs {
		p.fetched.Store(ref, pages[i])
	}
}

func (p *pager) forget(refs []tree.Ref) {
	for _, ref := range refs {
		p.fetched.Delete(ref)
	}
}

// readFetched reports whether it could fill a page from those that were fetched.
func (p *pager) readFetched(ref tree.Ref, page, contents []byte) bool {
	stored, found := p.fetched.Load(ref)
	if found {
		copy(page, stored.([]byte))
	}
	return found && p.matches(ref, page, contents)
}

// ReadExtents implements [physical.Sweeper].
func (m *Module) ReadExtents(reads []physical.ExtentRead) {
	transfers := make([]transfer, len(reads))
	for i, r := range reads {
		transfers[i] = transfer{space.Addr(r.Address), r.Blocks}
	}
	unread := m.disk.sweep(transfers)
	for i, r := range reads {
		reads[i].Err = m.verifyRead(r, unread)
	}
}

func (m *Module) verifyRead(r physical.ExtentRead, unread unreadable) error {
	e := extent{r.Span, space.Addr(r.Address), r.Sums}
	if file.Block(len(r.Blocks)) != e.Len() || file.Block(len(e.sums)) != e.Len()*m.sumLen {
		return fmt.Errorf("%w: the extent is not one of this module's", file.ErrInvalid)
	}
	for i, block := range r.Blocks {
		err := m.verify(e, i, block, unread, true)
		if err == nil {
			continue
		}
		if now, _ := m.viewExtents(r.File, e.Span, 1); len(now) == 0 || !now[0].equal(e) {
			err = file.ErrNotFound
		}
		return fmt.Errorf("block %d of file %v: %w", e.Start+file.Block(i), r.File, err)
	}
	return nil
}

// sweep reads in the order of the device, and on a disk across short gaps. Unlike read, it
// gives up all the blocks of a request that fails.
func (d *disk) sweep(transfers []transfer) (failed unreadable) {
	if d.seeks {
		transfers = bridged(transfers)
	}
	var mu sync.Mutex
	failed = unreadable{}
	_ = d.each(transfers, func(t transfer) error {
		if err := d.device.Read(file.Block(t.at), t.blocks); err != nil {
			mu.Lock()
			defer mu.Unlock()
			for at := t.at; at < t.end(); at++ {
				failed[at] = err
			}
		}
		return nil
	})
	return failed
}

// bridged adds transfers that fill the short gaps between some others.
func bridged(transfers []transfer) []transfer {
	slices.SortFunc(transfers, func(a, b transfer) int { return cmp.Compare(a.at, b.at) })
	var junk [][]byte
	for i, n := 1, len(transfers); i < n; i++ {
		end := transfers[i-1].end()
		gap := transfers[i].at - end
		if gap <= 0 || gap > maxBridge {
			continue
		}
		if junk == nil {
			junk = file.Split(make([]byte, maxBridge*file.BlockSize))
		}
		transfers = append(transfers, transfer{end, junk[:gap]})
	}
	return transfers
}
