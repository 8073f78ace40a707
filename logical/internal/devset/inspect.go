package devset

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
)

// Inspector reads every piece of some chunks at once. The zero Inspector is ready.
type Inspector struct {
	placements []*chunk.Placement
	blocks     file.Block
	memory     [][]byte
}

// Inspection is what the devices returned for a chunk.
type Inspection struct {
	// Buffer has no contents yet, but lists the bad rows.
	*stripe.Buffer
	Copies []stripe.Copy
}

// Add takes a chunk for the next Run.
func (in *Inspector) Add(v *View, pl *chunk.Placement) {
	in.placements = append(in.placements, pl)
	for _, piece := range pl.Pieces {
		if v.Online.Has(piece.Device) {
			in.blocks += piece.Rows.Count()
		}
	}
}

// Blocks returns about how many blocks the next Run reads.
func (in *Inspector) Blocks() file.Block { return in.blocks }

// Chunks returns how many chunks the next Run reads.
func (in *Inspector) Chunks() int { return len(in.placements) }

// Run reads the chunks that were added. What it returns is valid until the next Run.
func (in *Inspector) Run(r *Reader) []Inspection {
	v, found := r.View(), make([]Inspection, len(in.placements))
	var requests []request
	var owners []*Inspection
	used := 0
	for i, pl := range in.placements {
		found[i].Buffer = stripe.New(pl, pl.Data, nil)
		for _, piece := range pl.Pieces {
			if !v.Online.Has(piece.Device) {
				continue
			}
			for lo, hi := range piece.Rows.Runs() {
				into := in.take(used, hi-lo)
				requests = append(requests, request{buffer: found[i].Buffer, device: piece.Device, shard: piece.Shard, lo: lo, hi: hi, into: into})
				owners, used = append(owners, &found[i]), used+hi-lo
			}
		}
	}
	r.fetchAll(v, requests, false)
	for i, done := range requests {
		piece := chunk.Piece{Device: done.device, Shard: done.shard, Rows: done.good()}
		owners[i].Copies = append(owners[i].Copies, stripe.Copy{Piece: piece, First: done.lo, Blocks: done.into})
	}
	in.placements, in.blocks = nil, 0
	return found
}

// take returns n blocks of the inspector's memory, from one on.
func (in *Inspector) take(from, n int) [][]byte {
	if lack := max(file.Block(from+n), in.blocks) - file.Block(len(in.memory)); lack > 0 {
		in.memory = append(in.memory, file.Split(make([]byte, lack.Bytes()))...)
	}
	return in.memory[from : from+n]
}
