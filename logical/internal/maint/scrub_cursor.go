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
	end file.Number
	// The chunks before from are done. So is each one before to whose pieces all lie
	// before the addresses that their devices have reached.
	from, to chunk.ID
	reached  [chunk.MaxDevices]file.Block
}

// encode returns these varints:
//
//	phase | checked | repaired | end | from | to | 64 × reached
func (c scrubCursor) encode() []byte {
	w := wire.Writer{byte(c.phase)}
	w.Block(c.Checked)
	w.Block(c.Repaired)
	w.Uint(uint64(c.end))
	for _, id := range []chunk.ID{c.from, c.to} {
		w.Uint(uint64(id.Stream))
		w.Int(int64(id.Chunk))
		w.Uint(uint64(id.Fork))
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
	for _, id := range []*chunk.ID{&c.from, &c.to} {
		*id = chunk.ID{Stream: number(), Chunk: chunk.Index(r.Int(int64(chunk.MaxIndex))), Fork: chunk.Fork(r.Uint(uint64(chunk.MaxFork)))}
	}
	for i := range c.reached {
		c.reached[i] = r.Block()
	}
	return c, r.Done("the cursor of a scrub")
}
