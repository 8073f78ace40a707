package logical

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
	"loris/physical"
)

// headroomShare is the part of a device that new data leaves free while it has
// anywhere else to go. The index grows into it.
const headroomShare = 32

// wish is what decides where a cell's new rows go.
type wish struct {
	policy     file.Policy
	home       cell.Devices
	old        *cell.Placement // the cell as it was, if it had data
	previous   *cell.Placement // a cell before it in the file
	admitted   file.Block      // of its blocks; the rest were gathered to be packed again
	expendable bool            // it had better be lost than take the last room
}

// taste orders devices.
type taste struct {
	favoured [2]cell.Devices // the first set matters more
	class    physical.Class  // to be near; zero for the fastest
	recent   cell.Devices    // to stay with, while they are not much fuller
}

// rank returns the devices in order of preference. Those without headroom come
// last, the emptiest first.
func (v *view) rank(among cell.Devices, supply *space.Supply, t taste) []cell.Device {
	var grade, score [cell.MaxDevices]file.Block
	order := make([]cell.Device, 0, among.Count())
	for n := range (among & v.usable).All() {
		order, score[n], grade[n] = append(order, n), supply[n], 1<<10
		if !v.hasHeadroom(n, supply) {
			continue
		}
		class := file.Block(v.devices[n].Class)
		grade[n] = max(class-file.Block(t.class), file.Block(t.class)-class)
		for i, set := range t.favoured {
			if !set.Has(n) {
				grade[n] += 1 << (8 - i)
			}
		}
		if t.recent.Has(n) {
			score[n] += score[n] / 7
		}
	}
	slices.SortStableFunc(order, func(a, b cell.Device) int {
		return cmp.Or(cmp.Compare(grade[a], grade[b]), cmp.Compare(score[b], score[a]))
	})
	return order
}

func (v *view) hasHeadroom(n cell.Device, supply *space.Supply) bool {
	return supply[n] >= v.usage[n].Size/headroomShare+cell.Blocks
}

// roomy returns the number of devices that have room for another cell.
func roomy(among cell.Devices, supply *space.Supply) (count int) {
	for n := range among.All() {
		if supply[n] >= cell.Blocks {
			count++
		}
	}
	return count
}

// classOf returns the slowest class that a cell lies on.
func (v *view) classOf(pl *cell.Placement) (class physical.Class) {
	for n := range (pl.Devices() & v.all).All() {
		class = max(class, v.devices[n].Class)
	}
	return class
}

// holders returns a cell's pieces, the largest first.
func holders(pl *cell.Placement) []cell.Piece {
	if pl == nil {
		return nil
	}
	pieces := slices.Clone(pl.Pieces)
	slices.SortStableFunc(pieces, func(a, b cell.Piece) int { return cmp.Compare(b.Rows.Count(), a.Rows.Count()) })
	return pieces
}

// place chooses devices for a sheet's wanted rows, and books the space. It
// follows the wish unless that would strand space which has been admitted.
func (p *Pool) place(s *sheet, w wish, promised file.Block) *choice {
	v := p.view.Load()
	t := taste{favoured: [2]cell.Devices{v.tier(w.policy.Tier), w.home}, recent: p.recent}
	if w.previous != nil {
		t.recent = w.previous.Devices()
	}
	devices, supply, _ := p.ledger.State(space.Growing)
	order, habits := v.rank(devices, &supply, t), holders(w.old)
	if w.expendable {
		supply = v.withHeadroom(supply)
	}
	for _, piece := range holders(w.previous) {
		if slices.Contains(order[:min(len(order), s.Coding.RAID.Width())], piece.Device) {
			habits = append(habits, piece)
		}
	}
	c := (&choice{sheet: s, supply: supply, sparing: w.old == nil && p.overcommitted(v)}).choose(order, habits)
	raid := v.demandOf(w.policy.RAID)
	claim := space.Claim{Pieces: c.pieces, Width: raid.Width(), Promised: rowsFor(raid, 0, promised)}
	claim.Admitted = rowsFor(raid, 0, min(c.blocks, w.admitted))
	if w.expendable {
		p.ledger.Take(claim, true)
	} else if c.short > 0 || c.homeless {
		if other := p.squeeze(s, w, devices, c.sparing); other.short < c.short || c.homeless {
			c, claim.Pieces = other, other.pieces
		}
		p.ledger.Take(claim, true)
	} else if !p.ledger.Take(claim, false) {
		c = p.squeeze(s, w, devices, false)
		claim.Pieces = c.pieces
		p.ledger.Take(claim, true)
	}
	if w.old == nil {
		p.recent = 0
		for _, piece := range c.pieces {
			p.recent |= piece.Device.Set()
		}
	}
	return c
}

// overcommitted reports whether the loss of a device has left too little room
// for all copies of what has been admitted.
func (p *Pool) overcommitted(v *view) bool {
	if v.live == v.all {
		return false
	}
	devices, supply, demand := p.ledger.State(space.Neutral)
	return supply.Lacks(devices, &demand) > 0
}

// squeeze chooses the emptiest devices, with the help of their reserves.
func (p *Pool) squeeze(s *sheet, w wish, devices cell.Devices, sparing bool) *choice {
	_, free, _ := p.ledger.State(space.Growing)
	_, room, _ := p.ledger.State(space.Any)
	for _, piece := range holders(w.old) {
		free[piece.Device] += cell.Blocks // not worth scattering the cell for less
	}
	order := slices.Collect(devices.All())
	slices.SortStableFunc(order, func(a, b cell.Device) int { return cmp.Compare(free[b], free[a]) })
	habits := slices.DeleteFunc(holders(w.old), func(piece cell.Piece) bool {
		return !slices.Contains(order[:min(len(order), s.Coding.RAID.Width())], piece.Device)
	})
	return (&choice{sheet: s, supply: room, sparing: sparing}).choose(order, habits)
}
