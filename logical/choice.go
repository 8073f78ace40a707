package logical

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

// choice gives each copy of a sheet's new rows a device.
type choice struct {
	sheet   *sheet
	supply  space.Supply
	sparing bool // store the data alone, and leave redundancy to mending

	pieces   []cell.Piece
	blocks   file.Block // of data
	short    file.Block // rows, in all copies, that got no device of their own
	homeless bool       // some data got no device at all
}

// choose takes devices from order. habits are pieces whose devices should get
// the same shard again.
func (c *choice) choose(order []cell.Device, habits []cell.Piece) *choice {
	s := c.sheet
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
		lacking := s.Coding.Copies() - c.copies(shard)
		c.short += rows.Count() * file.Block(lacking)
		if shard < s.Coding.DataShards() {
			// Data is always stored as itself, if need be beside another shard.
			if c.blocks += rows.Count(); c.copies(shard) == 0 {
				c.tryAll(shard, c.emptiestFirst(order), anywhere)
			}
			c.homeless = c.homeless || c.copies(shard) == 0
		} else if c.copies(shard) == 0 && !c.sparing {
			c.scatter(shard, order)
		}
	}
	return c
}

// scatter places parity that no one device can take, row by row. It may be all
// that is left of the data of an absent device.
func (c *choice) scatter(shard cell.Shard, order []cell.Device) {
	left := c.rows(shard)
	for _, n := range order {
		rows := left
		for _, piece := range slices.Concat(c.pieces, c.sheet.Pieces) {
			if piece.Device == n {
				rows = rows.Minus(piece.Rows)
			}
		}
		if cost := space.Cost(rows.Count()); cost > 0 && c.supply[n] >= cost {
			c.supply[n] -= cost
			c.short -= rows.Count()
			c.pieces, left = append(c.pieces, cell.Piece{Device: n, Shard: shard, Rows: rows}), left.Minus(rows)
		}
	}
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
	if c.sparing && (c.copies(shard) > 0 || shard >= c.sheet.Coding.DataShards()) {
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
