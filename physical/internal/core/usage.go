package core

import (
	"fmt"

	"loris/file"
	"loris/physical"
)

// The reserve has three parts, and none counts as free. Deleting may change every
// page of the tree before it frees anything, so one part is the size of the tree.
// The floor is for the entries that punches add, and the slack for replay and for
// what a pool writes in order to delete.
//
// Writes may take the slack and half of the tree's part. The rest is closed to
// them, and is enough to rewrite the tree with one copy of each page.

const (
	maxFloor = 16 << 10
	// minSlack lets a pool overshoot by a few mebibytes, unless the device is tiny.
	minSlack = 2 << 10
	maxSlack = 64 << 10
	// pageCost is the blocks that both copies of a page take.
	pageCost = 2 * pageBlocks
)

func (m *Module) floor() file.Block { return min(64+m.disk.size()/256, maxFloor) }

func (m *Module) slack() file.Block {
	return min(max(64, min(m.disk.size()/32, minSlack), m.disk.size()/64), maxSlack)
}

// rewriteCost returns the space that is kept for changing some pages.
func (m *Module) rewriteCost(pages int64) file.Block {
	return min(file.Block(pages)*pageCost, m.disk.size()/8)
}

// lastResort returns the space for one copy of the pages that the present state
// still shares with the last root.
func (m *Module) lastResort() file.Block { return m.rewriteCost(max(0, m.pages-m.freshPages)) / 2 }

// headroom returns the blocks that writes and their entries may take.
func (m *Module) headroom() file.Block {
	owed := file.Block(m.tree.Dirty()) * pageCost
	return m.space.Available() - owed - m.lastResort() - m.floor()
}

// What entries take in a page, without checksums, when their numbers are large.
const (
	headerBytes  = 18
	attrBytes    = 16
	extentBytes  = 24
	reverseBytes = 19
)

// runBytes returns what the entries of some runs of data take.
func (m *Module) runBytes(runs int, blocks file.Block) int64 {
	each := int64(extentBytes)
	if m.layout.Reverse {
		each += reverseBytes
	}
	return int64(runs)*each + int64(blocks*m.sumLen)
}

// entryCost returns the blocks for two copies of entries, in pages that are
// two thirds full.
func entryCost(bytes int64) file.Block { return file.BlocksFor(3 * bytes) }

// admit refuses to add data and entries that would eat into the closed reserve.
func (m *Module) admit(data file.Block, entryBytes int64) error {
	if need := data + entryCost(entryBytes); entryBytes > 0 && need > m.headroom() {
		return fmt.Errorf("%w on the device for %d blocks", file.ErrNoSpace, need)
	}
	return nil
}

func (m *Module) publishUsage() {
	dirty, headroom := int64(m.tree.Dirty()), m.headroom()
	u := physical.Usage{
		Size: m.disk.size() - m.floor() - m.slack() - m.rewriteCost(max(1, m.pages+dirty)),
		// The floor has one page, which stays when the last file goes.
		Used:    max(0, m.space.Totals().Used+file.Block(dirty-1)*pageCost),
		Waiting: m.space.Waiting(),
		Room:    max(0, headroom-min(headroom/16+1, m.slack()/2)),
	}
	u.Size -= m.sealCost(u.Free())
	u.Room -= m.sealCost(u.Room) / 2
	m.usage.Store(&u)
}

// Usage implements [physical.Module].
func (m *Module) Usage() physical.Usage { return *m.usage.Load() }
