package logical

import (
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/physical"
)

// longRead is the number of blocks from which reads of a disk take turns. A module
// cuts them into several requests, which would cost a seek each if they mingled.
const longRead = 2 * cell.Blocks

// shortRead is the number of blocks below which a read is taken to need a seek, even
// in the file that the device read last.
const shortRead = 32

// estimate returns how long a device takes to read blocks of a physical file.
func (d *device) estimate(id file.ID, blocks file.Block) time.Duration {
	seconds := float64(blocks.Bytes()) / d.Speeds.SequentialRead
	if d.position.Load() != uint64(id.Number) || blocks < shortRead {
		seconds += 1 / d.Speeds.RandomRead
	}
	return time.Duration(min(seconds, 3600) * float64(time.Second))
}

// soonest returns the device, of a set that is not empty, that would answer first.
// A remote one is the last resort, however busy the others are.
func (v *view) soonest(among cell.Devices, id file.ID, blocks file.Block) (best cell.Device) {
	if among&v.live != 0 {
		among &= v.live
	}
	if local := among &^ v.remotes(); local != 0 {
		among = local
	}
	least := time.Duration(-1)
	for n := range among.All() {
		d := v.devices[n]
		if t := time.Duration(d.backlog.Load()) + d.estimate(id, blocks); least < 0 || t < least {
			best, least = n, t
		}
	}
	return best
}

// fetch reads blocks of a physical file, and keeps track of the device's load.
func (v *view) fetch(n cell.Device, id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	d := v.devices[n]
	cost := int64(d.estimate(id, file.Block(len(blocks))))
	d.position.Store(uint64(id.Number))
	d.backlog.Add(cost)
	defer d.backlog.Add(-cost)
	if d.Class == physical.HDD && len(blocks) >= longRead {
		d.arm.Lock()
		defer d.arm.Unlock()
	}
	defer d.meters.reads.Since(time.Now(), filled(blocks))
	return v.modules[n].Fetch(id, first, blocks)
}

// request is a read of consecutive rows of one piece.
type request struct {
	sheet  *sheet
	device cell.Device
	shard  cell.Shard
	lo, hi int
	into   [][]byte
	bad    cell.Bits
	blamed bool // the bad rows count against the device
}

func (r *request) span() file.Span { return r.sheet.ID.Cell.Span(r.lo, r.hi) }

// follows reports whether r comes soon after last in the same physical file. A
// shard fills only the start of each cell, but the module keeps it together.
func (r *request) follows(last *request) bool {
	gap := r.span().Start - last.span().End
	return r.sheet.File(r.shard) == last.sheet.File(last.shard) && gap >= 0 && gap < cell.Blocks
}

// fetchAll carries out requests, all devices at once, and notes the bad rows in
// their sheets. Unless quiet, it counts those against their devices.
func (p *Pool) fetchAll(v *view, requests []request, quiet bool) {
	var busy cell.Devices
	for i := range requests {
		busy |= requests[i].device.Set()
	}
	together(busy, func(n cell.Device) {
		var run []*request
		for i := range requests {
			if r := &requests[i]; r.device == n {
				if len(run) > 0 && !r.follows(run[len(run)-1]) {
					p.fetchRun(v, run, quiet)
					run = run[:0]
				}
				run = append(run, r)
			}
		}
		p.fetchRun(v, run, quiet)
	})
	for i := range requests {
		if r := &requests[i]; !r.bad.Empty() {
			r.sheet.bad = append(r.sheet.bad, cell.Piece{Device: r.device, Shard: r.shard, Rows: r.bad})
			if r.blamed {
				r.sheet.blamed |= r.device.Set()
			}
		}
	}
}

func (p *Pool) fetchRun(v *view, run []*request, quiet bool) {
	first := run[0]
	start, blocks := first.span().Start, first.into
	if len(run) > 1 {
		blocks = make([][]byte, run[len(run)-1].span().End-start)
		for _, r := range run {
			copy(blocks[r.span().Start-start:], r.into)
		}
	}
	bad, cause := v.fetch(first.device, first.sheet.File(first.shard), start, blocks)
	bad = slices.DeleteFunc(bad, func(i int) bool { return blocks[i] == nil })
	blamed := len(bad) > 0 && !quiet && p.countBadRead(v.devices[first.device], len(bad), cause)
	if errors.Is(cause, file.ErrIO) {
		p.suspect(first.device.Set())
	}
	for _, i := range bad {
		b := start + file.Block(i)
		for !run[0].span().Contains(b) {
			run = run[1:]
		}
		run[0].bad.Add(int(b % cell.Blocks))
		run[0].blamed = blamed
	}
}

// errUnstable says that a read without a lock cannot give the answer.
var errUnstable = errors.New("the read needs the pool to hold still")

// effort says how hard fill tries.
type effort uint8

const (
	// directly gives up with errUnstable where a row is on no device.
	directly effort = iota
	// fully uses parity too, and leaves what is lost not good.
	fully
	// again is fully, for rows whose errors have been counted.
	again
)

// fill reads the wanted rows of sheets, from whichever copies are good.
func (p *Pool) fill(sheets []*sheet, how effort) error {
	v := p.view.Load()
	for {
		var requests []request
		for _, s := range sheets {
			gaps := s.gaps(v)
			if !gaps.Empty() && how == directly {
				return errUnstable
			}
			if !gaps.Empty() && s.Coding.HasParity() {
				for shard := range s.Coding.Shards() {
					s.wantRows(shard, gaps.And(s.shape.Rows(shard, s.Data)))
				}
			}
			requests = s.plan(v, requests)
		}
		if len(requests) == 0 {
			break
		}
		p.fetchAll(v, requests, how == again)
		for i := range requests {
			r := &requests[i]
			good := &r.sheet.shards[r.shard].good
			*good = good.Or(cell.Run(r.lo, r.hi).Minus(r.bad))
		}
	}
	for _, s := range sheets {
		if err := s.rebuild(&p.coders); err != nil {
			return err
		}
	}
	return nil
}

// untried returns the rows of a piece that its device may yet return.
func (s *sheet) untried(v *view, piece cell.Piece) cell.Bits {
	if !v.readable.Has(piece.Device) {
		return cell.Bits{}
	}
	for _, bad := range s.bad {
		if bad.Device == piece.Device && bad.Shard == piece.Shard {
			piece.Rows = piece.Rows.Minus(bad.Rows)
		}
	}
	return piece.Rows
}

// gaps returns the rows in which something wanted is to be had from no device.
func (s *sheet) gaps(v *view) (rows cell.Bits) {
	for shard, state := range s.shards {
		need := state.wanted.Minus(state.good)
		for _, piece := range s.Pieces {
			if int(piece.Shard) == shard {
				need = need.Minus(s.untried(v, piece))
			}
		}
		rows = rows.Or(need)
	}
	return rows
}

// plan appends the requests for what the sheet lacks.
func (s *sheet) plan(v *view, requests []request) []request {
	for shard := range s.Coding.Shards() {
		for need := s.shards[shard].wanted.Minus(s.shards[shard].good); !need.Empty(); {
			var sources cell.Devices
			for _, piece := range s.Pieces {
				if piece.Shard == shard && !s.untried(v, piece).And(need).Empty() {
					sources |= piece.Device.Set()
				}
			}
			if sources == 0 {
				break
			}
			n := v.soonest(sources, s.File(shard), need.Count())
			rows := s.untried(v, cell.Piece{Device: n, Shard: shard, Rows: s.Held(shard, n.Set())}).And(need)
			for lo, hi := range rows.Runs() {
				requests = append(requests, request{sheet: s, device: n, shard: shard, lo: lo, hi: hi, into: s.rows(shard, lo, hi)})
			}
			need = need.Minus(rows)
		}
	}
	return requests
}
