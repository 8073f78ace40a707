package devset

import (
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// longRead is the number of blocks from which reads of a disk take turns. A module
// cuts them into several requests, which would cost a seek each if they mingled.
const longRead = 2 * chunk.Blocks

// shortRead is the number of blocks below which a read is taken to need a seek, even
// in the file that the device read last.
const shortRead = 32

// estimate returns how long the device takes to read blocks of a physical file.
func (d *DeviceView) estimate(id file.ID, blocks file.Block) time.Duration {
	seconds := float64(blocks.Bytes()) / d.Speeds.SequentialRead
	if d.health.position.Load() != uint64(id.Number) || blocks < shortRead {
		seconds += 1 / d.Speeds.RandomRead
	}
	return time.Duration(min(seconds, 3600) * float64(time.Second))
}

// Soonest returns the device, of a set that is not empty, that would answer first.
// A remote one is the last resort, however busy the others are.
func (v *View) Soonest(among chunk.Devices, id file.ID, blocks file.Block) (best chunk.Device) {
	if among&v.Online != 0 {
		among &= v.Online
	}
	if local := among &^ v.Remote; local != 0 {
		among = local
	}
	least := time.Duration(-1)
	for n := range among.All() {
		d := v.devices[n]
		if t := time.Duration(d.health.backlog.Load()) + d.estimate(id, blocks); least < 0 || t < least {
			best, least = n, t
		}
	}
	return best
}

// Fetch is [physical.Module.Fetch], and keeps track of the device's load.
func (d *DeviceView) Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	h := d.health
	cost := int64(d.estimate(id, file.Block(len(blocks))))
	h.position.Store(uint64(id.Number))
	h.backlog.Add(cost)
	defer h.backlog.Add(-cost)
	if d.Class == physical.HDD && len(blocks) >= longRead {
		h.arm.Lock()
		defer h.arm.Unlock()
	}
	defer h.meters.Reads.Since(time.Now(), filled(blocks))
	return d.Module.Fetch(id, first, blocks)
}

// request is a read of consecutive rows of one piece.
type request struct {
	buffer *stripe.Buffer
	device chunk.Device
	shard  chunk.Shard
	lo, hi int
	into   [][]byte
	bad    chunk.Bits
	blamed bool // the bad rows count against the device
}

func (r *request) span() file.Span { return r.buffer.ID.Chunk.Span(r.lo, r.hi) }

func (r *request) good() chunk.Bits { return chunk.Run(r.lo, r.hi).Minus(r.bad) }

// follows reports whether r comes soon after last in the same physical file. A
// shard fills only the start of each chunk, but the module keeps it together.
func (r *request) follows(last *request) bool {
	gap := r.span().Start - last.span().End
	return r.buffer.File(r.shard) == last.buffer.File(last.shard) && gap >= 0 && gap < chunk.Blocks
}

// fetchAll carries out requests, all devices at once, and notes the bad rows in
// their buffers. Unless quiet, it counts those against their devices.
func (r *Reader) fetchAll(v *View, requests []request, quiet bool) {
	var busy chunk.Devices
	for i := range requests {
		busy |= requests[i].device.Set()
	}
	Together(busy, func(n chunk.Device) {
		var run []*request
		for i := range requests {
			if next := &requests[i]; next.device == n {
				if len(run) > 0 && !next.follows(run[len(run)-1]) {
					r.fetchRun(v.Device(n), run, quiet)
					run = run[:0]
				}
				run = append(run, next)
			}
		}
		r.fetchRun(v.Device(n), run, quiet)
	})
	for i := range requests {
		if done := &requests[i]; !done.bad.Empty() {
			done.buffer.Bad = append(done.buffer.Bad, chunk.Piece{Device: done.device, Shard: done.shard, Rows: done.bad})
			if done.blamed {
				done.buffer.Blamed |= done.device.Set()
			}
		}
	}
}

func (r *Reader) fetchRun(d *DeviceView, run []*request, quiet bool) {
	first := run[0]
	start, blocks := first.span().Start, first.into
	if len(run) > 1 {
		blocks = make([][]byte, run[len(run)-1].span().End-start)
		for _, part := range run {
			copy(blocks[part.span().Start-start:], part.into)
		}
	}
	bad, cause := d.Fetch(first.buffer.File(first.shard), start, blocks)
	bad = slices.DeleteFunc(bad, func(i int) bool { return blocks[i] == nil })
	blamed := false
	if len(bad) > 0 && !quiet {
		blamed = r.CountBadRead(d, len(bad), cause)
	}
	if errors.Is(cause, file.ErrIO) {
		r.noteDamage(func(damage *Damage) { damage.Suspects |= d.Number.Set() })
	}
	for _, i := range bad {
		b := start + file.Block(i)
		for !run[0].span().Contains(b) {
			run = run[1:]
		}
		run[0].bad.Add(int(b % chunk.Blocks))
		run[0].blamed = blamed
	}
}
