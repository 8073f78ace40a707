package devset

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/physical"
)

// SweepBlocks is the most that a device reads in one sweep, which others' reads wait for.
const SweepBlocks = 4 * chunk.Blocks

// Sweeps reports whether the device can be read in the order of its addresses.
func (d *DeviceView) Sweeps() bool {
	_, ok := d.Module.(physical.Sweeper)
	return ok
}

// locate is [physical.Sweeper.Locate]. A device that cannot sweep finds nothing.
func (d *DeviceView) locate(lookups []physical.Lookup) {
	if sweeper, ok := d.Module.(physical.Sweeper); ok {
		sweeper.Locate(lookups)
	}
}

// Sweep is [physical.Sweeper.ReadExtents], and keeps track of the device's load. It counts no errors.
func (d *DeviceView) Sweep(reads []physical.ExtentRead) {
	sweeper, ok := d.Module.(physical.Sweeper)
	if !ok {
		for i := range reads {
			reads[i].Err = errors.ErrUnsupported
		}
		return
	}
	var blocks file.Block
	for _, r := range reads {
		blocks += r.Span.Len()
	}
	h := d.health
	cost, _ := d.expected(d.request(IndexFile(), blocks))
	h.position.Store(0)
	h.backlog.Add(int64(cost))
	defer h.backlog.Add(-int64(cost))
	if d.Class == physical.HDD {
		h.arm.Lock()
		defer h.arm.Unlock()
	}
	defer h.meters.Reads.Since(time.Now(), blocks.Bytes())
	sweeper.ReadExtents(reads)
}

// sweepAll sorts reads by their addresses, and carries them out in sweeps of a bounded length,
// for as long as more allows. It returns those that it has made.
func (d *DeviceView) sweepAll(reads []physical.ExtentRead, more func() bool) (made []physical.ExtentRead) {
	slices.SortFunc(reads, func(a, b physical.ExtentRead) int { return cmp.Compare(a.Address, b.Address) })
	for len(made) < len(reads) && more() {
		rest := reads[len(made):]
		n := d.SweepLen(len(rest), SweepBlocks, func(i int) *physical.Extent { return rest[i].Extent })
		d.Sweep(rest[:n])
		made = reads[:len(made)+n]
	}
	return made
}

// SweepLen returns how many of some sorted extents the device reads in about the time that
// it streams so many blocks. That is at least one.
func (d *DeviceView) SweepLen(extents int, blocks file.Block, extent func(i int) *physical.Extent) (n int) {
	seek := file.Block(d.Speeds.SequentialRead / d.Speeds.RandomRead / file.BlockSize)
	for end := extent(0).Address; n < extents; n++ {
		e := extent(n)
		blocks -= min(max(0, e.Address-end), seek) + e.Span.Len()
		if blocks < 0 && n > 0 {
			break
		}
		end = e.Address + e.Span.Len()
	}
	return n
}

// SpanRead asks for consecutive blocks of a physical file.
type SpanRead struct {
	File   file.ID
	First  file.Block
	Blocks [][]byte
}

// ReadInOrder carries out reads in the order of the device, if it can, and counts no errors.
// The blocks that it could not read are left as zeros.
func (d *DeviceView) ReadInOrder(wanted []SpanRead) {
	wanted = slices.SortedFunc(slices.Values(wanted), func(a, b SpanRead) int { return cmp.Or(a.File.Compare(b.File), cmp.Compare(a.First, b.First)) })
	lookups := make([]physical.Lookup, len(wanted))
	for i, w := range wanted {
		lookups[i] = physical.Lookup{File: w.File, Span: file.Span{Start: w.First, End: w.First + file.Block(len(w.Blocks))}}
	}
	d.locate(lookups)
	var reads []physical.ExtentRead
	for k, w := range wanted {
		extents := lookups[k].Extents
		for i, e := range extents {
			reads = append(reads, physical.ExtentRead{Extent: &extents[i], Blocks: w.Blocks[e.Span.Start-w.First:][:e.Span.Len()]})
		}
		if extents == nil {
			bad, _ := d.Fetch(w.File, w.First, w.Blocks)
			for _, i := range bad {
				clear(w.Blocks[i])
			}
		}
	}
	d.sweepAll(reads, func() bool { return true })
	for _, r := range reads {
		for i := 0; r.Err != nil && i < len(r.Blocks); i++ {
			clear(r.Blocks[i])
		}
	}
}
