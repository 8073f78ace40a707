package maint

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// scrubWindow is as many chunks as a scrub can keep the addresses and checksums of. Each device
// reads its part of them in its own order, and their fingerprints are compared.
type scrubWindow struct {
	parts
	devices deviceSets // as they were when it was begun
	// resumed says that the cursor gave its bounds, and so that some of its chunks are done.
	resumed bool
	from    scrubCursor

	lanes  [scrubLanes]laneScan
	fresh  []*devset.Surveyed // whose addresses are yet to be found
	memory int64
	load   [chunk.MaxDevices]file.Block

	sorted bool
	stops  [chunk.MaxDevices][]stop // that each device has yet to make
	// awkward are the chunks that fingerprints cannot serve, as their pieces have different
	// rows, or their devices cannot sweep. All of each is read at once.
	awkward []chunk.ID
	// awkwardBlocks have been read for those.
	awkwardBlocks file.Block
}

// laneScan is how far a window has come through a lane.
type laneScan struct {
	next, end chunk.ID
	ahead     chunk.Devices // of the next chunk, if that is known
}

// stop is an extent that a device has to read.
type stop struct {
	*physical.Extent
	chunk  *sweptChunk
	source int
}

// sweptChunk is a chunk of a window.
type sweptChunk struct {
	*chunk.Placement
	prints []stripe.Printed // by source
	blocks file.Block
	stops  int // that are left; zero too once it has been judged
}

func newScrubWindow(p parts, from scrubCursor) *scrubWindow {
	w := &scrubWindow{parts: p, devices: p.deviceSets(), from: from}
	for _, l := range from.lanes {
		w.resumed = w.resumed || l.to != l.from
	}
	for i, l := range from.lanes {
		w.lanes[i] = laneScan{next: l.from, end: from.laneStart(i + 1)}
		if w.resumed {
			w.lanes[i].end = l.to
		}
	}
	return w
}

// grow surveys some more chunks, and reports whether it did.
func (w *scrubWindow) grow() (grew bool, err error) {
	if w.sorted || !w.resumed && w.memory >= w.m.Limits.SurveyMemory {
		return false, nil
	}
	var h helping
	for lane := w.idlestLane(); lane != nil && err == nil && !h.isFull(w.m.Limits, 1); lane = w.idlestLane() {
		grew, err = true, w.take(lane, &h)
	}
	w.m.Devices.View().Survey(w.fresh)
	for _, c := range w.fresh {
		w.add(c)
	}
	w.fresh = nil
	return grew, err
}

// take adds the next few chunks of a lane to a helping.
func (w *scrubWindow) take(lane *laneScan, all *helping) error {
	var own helping
	from := lane.next
	lane.next = lane.end
	return w.m.Index.Lenient().Placements(from, func(pl *chunk.Placement) error {
		if pl.ID.Compare(lane.end) >= 0 {
			return index.Stop
		}
		if own.isFull(w.m.Limits, scrubLanes/2) {
			lane.next, lane.ahead = pl.ID, pl.Devices()
			return index.Stop
		}
		c, blocks := &devset.Surveyed{Placement: pl}, file.Block(0)
		for _, piece := range pl.Pieces {
			if w.devices.online.Has(piece.Device) {
				c.Sources = append(c.Sources, devset.Located{Piece: piece})
				blocks += piece.Rows.Count()
				w.load[piece.Device] += piece.Rows.Count()
			}
		}
		w.fresh = append(w.fresh, c)
		own.add(blocks)
		all.add(blocks)
		return nil
	})
}

// idlestLane returns the lane whose next chunk is on the devices with the least to do, or
// nil if all are at their ends.
func (w *scrubWindow) idlestLane() (best *laneScan) {
	var least file.Block
	for i := range w.lanes {
		lane, load := &w.lanes[i], file.Block(0)
		for n := range lane.ahead.All() {
			load = max(load, w.load[n])
		}
		if lane.next.Compare(lane.end) < 0 && (best == nil || load < least) {
			best, least = lane, load
		}
	}
	return best
}

func (w *scrubWindow) add(c *devset.Surveyed) {
	swept, shape := &sweptChunk{Placement: c.Placement}, c.Shape()
	suits, done := c.Lost.Empty(), w.resumed
	for _, source := range c.Sources {
		suits = suits && source.Extents != nil && source.Rows == shape.Rows(source.Shard, c.Data)
		swept.prints = append(swept.prints, stripe.Printed{Shard: source.Shard})
		swept.blocks += source.Rows.Count()
		swept.stops += len(source.Extents)
		for _, e := range source.Extents {
			done = done && e.Address < w.from.reached[source.Device]
		}
	}
	if !suits {
		// Half of their data counts, so that a restart repeats little of it.
		w.awkward, w.memory = append(w.awkward, c.ID), w.memory+swept.blocks.Bytes()/2+c.Memory()
		return
	}
	w.memory += c.Memory()
	for i := 0; i < len(c.Sources) && !done; i++ {
		source := c.Sources[i]
		for k := range source.Extents {
			w.stops[source.Device] = append(w.stops[source.Device], stop{&source.Extents[k], swept, i})
		}
	}
}

// sort ends the survey.
func (w *scrubWindow) sort() {
	for _, stops := range w.stops {
		slices.SortFunc(stops, func(a, b stop) int { return cmp.Compare(a.Address, b.Address) })
	}
	w.sorted = true
}

// busy returns the devices that have stops left.
func (w *scrubWindow) busy() (set chunk.Devices) {
	for n, stops := range w.stops {
		if len(stops) > 0 {
			set |= chunk.Device(n).Set()
		}
	}
	return set
}

// mark writes into a cursor how far the devices have come.
func (w *scrubWindow) mark(at *scrubCursor) {
	var reached [chunk.MaxDevices]file.Block
	for n := range w.devices.online.All() {
		reached[n] = file.MaxBlock
		if len(w.stops[n]) > 0 {
			reached[n] = w.stops[n][0].Address
		}
		if reached[n] < w.from.reached[n] && w.from.reached[n] < file.MaxBlock {
			return // it is reading the rest of the chunks that were half done
		}
	}
	at.reached = reached
	for i, lane := range w.lanes {
		at.lanes[i].to = lane.next
	}
}

// leave moves a cursor past the window, and reports whether any chunks follow.
func (w *scrubWindow) leave(at *scrubCursor) (more bool) {
	at.reached = [chunk.MaxDevices]file.Block{}
	for i, lane := range w.lanes {
		at.lanes[i] = laneCursor{lane.next, lane.next}
		more = more || lane.next.Compare(at.laneStart(i+1)) < 0
	}
	return more
}
