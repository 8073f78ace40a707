package placer

import (
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
)

// Write describes new rows of a chunk.
type Write struct {
	// Placement is the chunk without them, and Rows are the rows of each shard.
	Placement *chunk.Placement
	Rows      []chunk.Bits
	Old       *chunk.Placement // the chunk as it was, if it had data
	Previous  *chunk.Placement // a chunk before it in the file, if any
	// DataOnly stores one copy of the data, and leaves redundancy to a rebuild.
	DataOnly bool
}

// Choice gives each copy of a write's rows a device.
type Choice struct {
	Pieces   []chunk.Piece
	Blocks   file.Block // of data
	Short    file.Block // rows, in all copies, that got no device of their own
	Homeless bool       // some data got no device at all
}

// Choose takes devices in order. A shard stays on the device that it had, or that had
// it in the chunk before, so that each device holds a contiguous stream.
func Choose(w Write, order []chunk.Device, supply Supply) Choice {
	hints := append(largestFirst(w.Old), amongBest(w.Previous, order, w.Placement.Coding)...)
	return (&chooser{Write: w, supply: supply}).choose(order, hints)
}

// Squeeze takes the devices that have most free, and fills them up to their room.
func Squeeze(v *devset.View, w Write, free, room Supply) Choice {
	for _, piece := range largestFirst(w.Old) {
		free[piece.Device] += chunk.Blocks // not worth scattering the chunk for less
	}
	order := emptiestFirst(slices.Collect(v.Usable.All()), &free)
	return (&chooser{Write: w, supply: room}).choose(order, amongBest(w.Old, order, w.Placement.Coding))
}

// amongBest returns the pieces of a placement whose devices are good enough to be chosen anyway.
func amongBest(pl *chunk.Placement, order []chunk.Device, coding chunk.Coding) []chunk.Piece {
	best := chunk.SetOf(order[:min(len(order), coding.RAID.Width())])
	return slices.DeleteFunc(largestFirst(pl), func(piece chunk.Piece) bool { return !best.Has(piece.Device) })
}

type chooser struct {
	Write
	Choice
	supply Supply
}

// sharing says what else of the chunk a device may hold.
type sharing uint8

const (
	noOtherShard sharing = iota
	otherRowsOnly
	anything
)

// choose takes devices from order. hints are pieces whose devices should get the same
// shard again.
func (c *chooser) choose(order []chunk.Device, hints []chunk.Piece) Choice {
	coding := c.Placement.Coding
	for _, hint := range hints {
		if hint.Shard < coding.Shards() && slices.Contains(order, hint.Device) {
			c.try(hint.Shard, hint.Device, otherRowsOnly)
		}
	}
	for shard := range coding.Shards() {
		rows := c.Rows[shard].Count()
		if rows == 0 {
			continue
		}
		c.tryAll(shard, order, noOtherShard)
		c.tryAll(shard, order, otherRowsOnly)
		c.Short += rows * file.Block(coding.Copies()-c.copies(shard))
		isData := shard < coding.DataShards()
		if isData {
			c.Blocks += rows
		}
		switch {
		case c.copies(shard) > 0:
		case isData: // which is always stored as itself, if need be beside another shard
			c.tryAll(shard, emptiestFirst(order, &c.supply), anything)
			c.Homeless = c.Homeless || c.copies(shard) == 0
		case !c.DataOnly:
			c.scatter(shard, order)
		}
	}
	return c.Choice
}

// scatter places parity that no one device can take, row by row. It may be all
// that is left of the data of an absent device.
func (c *chooser) scatter(shard chunk.Shard, order []chunk.Device) {
	left := c.Rows[shard]
	for _, n := range order {
		rows := left
		for _, piece := range slices.Concat(c.Pieces, c.Placement.Pieces) {
			if piece.Device == n {
				rows = rows.Minus(piece.Rows)
			}
		}
		if cost := space.Cost(rows.Count()); cost > 0 && c.supply[n] >= cost {
			c.supply[n] -= cost
			c.Short -= rows.Count()
			c.Pieces, left = append(c.Pieces, chunk.Piece{Device: n, Shard: shard, Rows: rows}), left.Minus(rows)
		}
	}
}

func (c *chooser) copies(shard chunk.Shard) (n int) {
	for _, piece := range c.Pieces {
		if piece.Shard == shard {
			n++
		}
	}
	return n
}

func (c *chooser) tryAll(shard chunk.Shard, order []chunk.Device, allowed sharing) {
	for _, n := range order {
		c.try(shard, n, allowed)
	}
}

func (c *chooser) try(shard chunk.Shard, n chunk.Device, allowed sharing) {
	rows, coding := c.Rows[shard], c.Placement.Coding
	cost := space.Cost(rows.Count())
	if cost == 0 || c.supply[n] < cost || c.copies(shard) == coding.Copies() {
		return
	}
	if c.DataOnly && (c.copies(shard) > 0 || shard >= coding.DataShards()) {
		return
	}
	clash := func(piece chunk.Piece) bool {
		return piece.Device == n && (allowed == noOtherShard && piece.Shard != shard || allowed != anything && !piece.Rows.And(rows).Empty())
	}
	if !slices.ContainsFunc(c.Pieces, clash) && !slices.ContainsFunc(c.Placement.Pieces, clash) {
		c.supply[n] -= cost
		c.Pieces = append(c.Pieces, chunk.Piece{Device: n, Shard: shard, Rows: rows})
	}
}
