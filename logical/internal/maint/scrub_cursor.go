package maint

import (
	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
	"loris/physical"
)

// scrubPhase is a part of a scrub. The values are stored on disk.
type scrubPhase uint8

const (
	scrubDevices scrubPhase = iota // labels, records and the modules' own structures
	scrubPages                     // of the index
	scrubChunks
	scrubBroken // devices that must be emptied; last, once they have helped to repair the others
)

// scrubCursor says how far a scrub has come.
type scrubCursor struct {
	physical.Scrubbed
	phase scrubPhase
	// end is the first number of the files that were made after it began.
	end   file.Number
	lanes [scrubLanes]laneCursor
	// reached is the address before which each device has read its part of the window.
	reached [chunk.MaxDevices]file.Block
}

// scrubLanes is the number of parts that a scrub cuts the index into. Files of one age lie on
// the same few devices, so a window takes from all parts in order to keep all devices busy.
const scrubLanes = 16

// laneCursor is the part of a lane that the present window has. The chunks before it are done.
type laneCursor struct{ from, to chunk.ID }

func newScrubCursor(end file.Number) scrubCursor {
	c := scrubCursor{end: end}
	for i := range c.lanes {
		c.lanes[i] = laneCursor{c.laneStart(i), c.laneStart(i)}
	}
	return c
}

func (c scrubCursor) laneStart(lane int) chunk.ID {
	if lane == 0 {
		return chunk.ID{}
	}
	first := min(file.FirstNumber, c.end)
	return chunk.ID{Stream: first + (c.end-first)*file.Number(lane)/scrubLanes}
}

// encode returns these varints:
//
//	phase | checked | repaired | end | 16 × (from | to) | 64 × reached
func (c scrubCursor) encode() []byte {
	w := wire.Writer{byte(c.phase)}
	w.Block(c.Checked)
	w.Block(c.Repaired)
	w.Uint(uint64(c.end))
	for _, lane := range c.lanes {
		for _, id := range []chunk.ID{lane.from, lane.to} {
			w.Uint(uint64(id.Stream))
			w.Int(int64(id.Chunk))
			w.Uint(uint64(id.Fork))
		}
	}
	for _, address := range c.reached {
		w.Block(address)
	}
	return w
}

func decodeScrubCursor(b []byte) (c scrubCursor, err error) {
	r := wire.Read(b)
	number := func() file.Number { return file.Number(r.Uint(uint64(file.MaxNumber) + 1)) }
	c.phase, c.Checked, c.Repaired, c.end = scrubPhase(r.Uint(uint64(scrubBroken))), r.Block(), r.Block(), number()
	id := func() chunk.ID {
		return chunk.ID{Stream: number(), Chunk: chunk.Index(r.Int(int64(chunk.MaxIndex))), Fork: chunk.Fork(r.Uint(uint64(chunk.MaxFork)))}
	}
	for i := range c.lanes {
		c.lanes[i] = laneCursor{id(), id()}
	}
	for i := range c.reached {
		c.reached[i] = r.Block()
	}
	return c, r.Done("the cursor of a scrub")
}
