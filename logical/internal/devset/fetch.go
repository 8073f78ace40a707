package devset

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/speed"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// longRead is the number of blocks from which reads of a disk take turns. A module
// cuts them into several requests, which would cost a seek each if they mingled.
const longRead = 2 * chunk.Blocks

// shortRead is the number of blocks below which a read is taken to need a seek, even
// in the file that the device read last.
const shortRead = 32

// request describes a read of blocks of a physical file.
func (d *DeviceView) request(id file.ID, blocks file.Block) speed.Request {
	return speed.Request{Bytes: blocks.Bytes(), Seeks: d.health.position.Load() != uint64(id.Number) || blocks < shortRead}
}

// Soonest returns the device, of a set that is not empty, that would answer first.
// A remote one comes after the others, however busy they are, and a sick one last.
func (v *View) Soonest(among chunk.Devices, id file.ID, blocks file.Block) (best chunk.Device) {
	among = cmp.Or(among&v.Online, among)
	among = cmp.Or(among&^v.sick(among), among)
	among = cmp.Or(among&^v.Remote, among)
	least := time.Duration(-1)
	for n := range among.All() {
		d := v.devices[n]
		t, lagging := d.expected(d.request(id, blocks))
		if lagging {
			d.retry()
		}
		t += time.Duration(d.health.backlog.Load()) + d.Stalled()
		if least < 0 || t < least {
			best, least = n, t
		}
	}
	return best
}

// Fetch is [physical.Module.Fetch], and keeps track of the device's load and speed.
func (d *DeviceView) Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	return d.fetch(id, first, blocks, false)
}

func (d *DeviceView) fetch(id file.ID, first file.Block, blocks [][]byte, once bool) (bad []int, cause error) {
	h, p, bytes := d.health, d.pulse(), filled(blocks)
	r := d.request(id, file.BlocksFor(bytes))
	cost, _ := d.expected(r)
	distance := h.seekTo(id, first, file.Block(len(blocks)))
	h.position.Store(uint64(id.Number))
	h.backlog.Add(int64(cost))
	defer h.backlog.Add(-int64(cost))
	if d.Class == physical.HDD && len(blocks) >= longRead {
		h.arm.Lock()
		defer h.arm.Unlock()
	}
	ahead, start := p.depth(), time.Now()
	defer h.meters.Reads.Since(start, bytes)
	if hasty, ok := d.Module.(physical.HastyFetcher); ok && once {
		bad, cause = hasty.FetchOnce(id, first, blocks)
	} else {
		bad, cause = d.Module.Fetch(id, first, blocks)
	}
	if cause == nil {
		took := time.Since(start)
		p.average.Observe(speed.Stated(d.Speeds), r, took/time.Duration(1+ahead))
		p.curve.Observe(bytes, distance, took/time.Duration(1+ahead))
		p.answered.Store(int64(start.Sub(p.opened) + took))
	}
	return bad, cause
}

// request is a read of consecutive rows of one piece.
type request struct {
	buffer *stripe.Buffer
	device chunk.Device
	shard  chunk.Shard
	lo, hi int
	into   [][]byte
	hasty  bool // the rows can be had elsewhere, so it is not worth retrying or waiting long

	bad      chunk.Bits
	blamed   bool // the bad rows count against the device
	doubtful bool // some of them may be good, as they were not tried one by one
	late     bool // it was given up, and nothing is known of its rows
}

func (r *request) span() file.Span { return r.buffer.ID.Chunk.Span(r.lo, r.hi) }

func (r *request) good() chunk.Bits {
	if r.late {
		return chunk.Bits{}
	}
	return chunk.Run(r.lo, r.hi).Minus(r.bad)
}

// follows reports whether r comes soon after last in the same physical file. A
// shard fills only the start of each chunk, but the module keeps it together.
func (r *request) follows(last *request) bool {
	gap := r.span().Start - last.span().End
	return r.hasty == last.hasty && r.buffer.File(r.shard) == last.buffer.File(last.shard) && gap >= 0 && gap < chunk.Blocks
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
		late := false
		for i := range requests {
			next := &requests[i]
			if next.device != n {
				continue
			}
			if len(run) > 0 && !next.follows(run[len(run)-1]) {
				r.fetchRun(v.Device(n), run, quiet)
				late, run = late || run[0].late, run[:0]
			}
			next.late = late && next.hasty
			if !next.late {
				run = append(run, next)
			}
		}
		if len(run) > 0 {
			r.fetchRun(v.Device(n), run, quiet)
		}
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
	id := first.buffer.File(first.shard)
	var bad []int
	var cause error
	switch {
	case !first.hasty:
		bad, cause = d.Fetch(id, start, blocks)
	case quiet:
		bad, cause = r.Try(d, id, start, blocks, nil)
	default:
		bad, cause = r.Try(d, id, start, blocks, func(bad []int, cause error) { r.repairLate(d, id, start, bad, cause) })
	}
	for _, part := range run {
		part.late = errors.Is(cause, ErrLate)
	}
	bad = slices.DeleteFunc(bad, func(i int) bool { return blocks[i] == nil })
	blamed := false
	if len(bad) > 0 && !quiet {
		blamed = r.CountBadRead(d, len(bad), cause)
	}
	failed := errors.Is(cause, file.ErrIO)
	if failed {
		r.suspect(d)
	}
	for _, i := range bad {
		b := start + file.Block(i)
		for !run[0].span().Contains(b) {
			run = run[1:]
		}
		run[0].bad.Add(int(b % chunk.Blocks))
		run[0].blamed, run[0].doubtful = blamed, failed && first.hasty
	}
}

// suspect has a device that has failed a read tested for signs of life.
func (r *Reader) suspect(d *DeviceView) {
	r.noteDamage(func(damage *Damage) { damage.Suspects |= d.Number.Set() })
}

// repairLate deals with the bad blocks of a read that nobody has waited for. That is how
// bad sectors mostly come to light, as a disk takes seconds over each.
func (r *Reader) repairLate(d *DeviceView, id file.ID, start file.Block, bad []int, cause error) {
	if d.Abandoned() != nil || !errors.Is(cause, file.ErrIO) && !errors.Is(cause, file.ErrCorrupt) {
		return
	}
	rows := map[chunk.Index]chunk.Bits{}
	for _, i := range bad {
		b := start + file.Block(i)
		rows[chunk.Of(b)] = rows[chunk.Of(b)].Or(chunk.Run(int(b%chunk.Blocks), int(b%chunk.Blocks)+1))
	}
	for at := range rows {
		owner, shard := chunk.Owner(id, at)
		r.RequestRepair(owner, []chunk.Piece{{Device: d.Number, Shard: shard, Rows: rows[at]}})
	}
	r.CountBadRead(d, len(bad), cause)
	r.suspect(d)
}
