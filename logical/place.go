package logical

import (
	"cmp"
	"fmt"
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
	policy   file.Policy
	home     cell.Devices
	old      *cell.Placement // the cell as it was, if it had data
	previous *cell.Placement // a cell before it in the file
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
func (p *Pool) place(s *sheet, w wish, promised file.Block) ([]cell.Piece, error) {
	v := p.view.Load()
	t := taste{favoured: [2]cell.Devices{v.tier(w.policy.Tier), w.home}, recent: p.recent}
	if w.previous != nil {
		t.recent = w.previous.Devices()
	}
	devices, supply, _ := p.ledger.State(space.Growing)
	order, habits := v.rank(devices, &supply, t), holders(w.old)
	for _, piece := range holders(w.previous) {
		if slices.Contains(order[:min(len(order), s.Coding.RAID.Width())], piece.Device) {
			habits = append(habits, piece)
		}
	}
	c := choose(s, order, habits, supply)
	raid := v.demandOf(w.policy.RAID)
	claim := space.Claim{Pieces: c.pieces, Width: raid.Width(), Promised: rowsFor(raid, 0, promised)}
	claim.Admitted = rowsFor(raid, 0, c.blocks)
	if !c.complete(devices.Count()) || !p.ledger.Take(claim, false) {
		c = p.squeeze(s, w, devices)
		if claim.Pieces = c.pieces; c.homeless {
			return nil, fmt.Errorf("no device has room for data that was accepted: %w", file.ErrNoSpace)
		}
		p.ledger.Take(claim, true)
	}
	if w.old == nil {
		p.recent = 0
		for _, piece := range c.pieces {
			p.recent |= piece.Device.Set()
		}
	}
	return c.pieces, nil
}

// squeeze chooses the emptiest devices, with the help of their reserves.
func (p *Pool) squeeze(s *sheet, w wish, devices cell.Devices) *choice {
	_, free, _ := p.ledger.State(space.Growing)
	slack := space.Any
	if !slices.ContainsFunc(s.shards[:s.Coding.DataShards()], func(data shardState) bool { return !data.wanted.Empty() }) {
		slack = space.Neutral // the parity of a punch was never admitted, and can be mended later
	}
	_, room, _ := p.ledger.State(slack)
	for _, piece := range holders(w.old) {
		free[piece.Device] += cell.Blocks // not worth scattering the cell for less
	}
	order := slices.Collect(devices.All())
	slices.SortStableFunc(order, func(a, b cell.Device) int { return cmp.Compare(free[b], free[a]) })
	habits := slices.DeleteFunc(holders(w.old), func(piece cell.Piece) bool {
		return !slices.Contains(order[:min(len(order), s.Coding.RAID.Width())], piece.Device)
	})
	return choose(s, order, habits, room)
}

// choice gives each copy of a sheet's new rows a device.
type choice struct {
	sheet    *sheet
	supply   space.Supply
	pieces   []cell.Piece
	blocks   file.Block // of data
	short    int        // copies that got no device of their own
	homeless bool       // some data got no device at all
}

// complete reports whether the choice lacks no more than the absent devices explain.
func (c *choice) complete(devices int) bool {
	return !c.homeless && c.short <= max(0, c.sheet.Coding.RAID.Width()-devices)
}

// choose takes devices from order. habits are pieces whose devices should get
// the same shard again.
func choose(s *sheet, order []cell.Device, habits []cell.Piece, supply space.Supply) *choice {
	c := &choice{sheet: s, supply: supply}
	for _, habit := range habits {
		if habit.Shard < s.Coding.Shards() && slices.Contains(order, habit.Device) {
			c.try(habit.Shard, habit.Device, apart)
		}
	}
	for shard := range s.Coding.Shards() {
		rows := c.rows(shard)
		if rows.Empty() {
			continue
		}
		c.tryAll(shard, order, stranger)
		c.tryAll(shard, order, apart)
		c.short += s.Coding.Copies() - c.copies(shard)
		if shard < s.Coding.DataShards() {
			// Data is always stored as itself, if need be beside another shard.
			if c.blocks += rows.Count(); c.copies(shard) == 0 {
				c.tryAll(shard, c.emptiestFirst(order), anywhere)
			}
			c.homeless = c.homeless || c.copies(shard) == 0
		}
	}
	return c
}

// company says what else of the cell a device may hold.
type company uint8

const (
	stranger company = iota // no other shard
	apart                   // no other shard in the same rows
	anywhere
)

func (c *choice) rows(shard cell.Shard) cell.Bits {
	return c.sheet.shards[shard].wanted.And(c.sheet.shards[shard].good)
}

func (c *choice) copies(shard cell.Shard) (n int) {
	for _, piece := range c.pieces {
		if piece.Shard == shard {
			n++
		}
	}
	return n
}

func (c *choice) emptiestFirst(order []cell.Device) []cell.Device {
	return slices.SortedStableFunc(slices.Values(order), func(a, b cell.Device) int { return cmp.Compare(c.supply[b], c.supply[a]) })
}

func (c *choice) tryAll(shard cell.Shard, order []cell.Device, allowed company) {
	for _, n := range order {
		c.try(shard, n, allowed)
	}
}

func (c *choice) try(shard cell.Shard, n cell.Device, allowed company) {
	rows := c.rows(shard)
	cost := space.Cost(rows.Count())
	if cost == 0 || c.supply[n] < cost || c.copies(shard) == c.sheet.Coding.Copies() {
		return
	}
	clash := func(piece cell.Piece) bool {
		return piece.Device == n && (allowed == stranger && piece.Shard != shard || allowed != anywhere && !piece.Rows.And(rows).Empty())
	}
	if !slices.ContainsFunc(c.pieces, clash) && !slices.ContainsFunc(c.sheet.Pieces, clash) {
		c.supply[n] -= cost
		c.pieces = append(c.pieces, cell.Piece{Device: n, Shard: shard, Rows: rows})
	}
}
