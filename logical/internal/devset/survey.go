package devset

import (
	"slices"
	"time"
	"unsafe"

	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// Located is a piece, and where it lies on its device.
type Located struct {
	chunk.Piece
	// Extents is nil if the device cannot tell.
	Extents []physical.Extent
	sole    bool // its rows cannot be had elsewhere
}

// Surveyed is a chunk, and those of its pieces that are to be read.
type Surveyed struct {
	*chunk.Placement
	Sources []Located
}

// Memory returns about how many bytes the chunk takes, with its share of lists and watches.
func (s *Surveyed) Memory() int64 {
	const perChunk, perPiece, perExtent = 320, 160, int(unsafe.Sizeof(physical.Extent{})) + 24
	bytes := perChunk + perPiece*len(s.Pieces)
	for _, source := range s.Sources {
		for _, e := range source.Extents {
			bytes += perExtent + len(e.Sums)
		}
	}
	return int64(bytes)
}

// Survey finds the extents of some chunks' sources. All devices look at once, each in the
// order of its module's own records.
func (v *View) Survey(chunks []*Surveyed) {
	var sources [chunk.MaxDevices][]sought
	var busy chunk.Devices
	for _, c := range chunks {
		for i, source := range c.Sources {
			sources[source.Device] = append(sources[source.Device], sought{c.Region(source.Shard), &c.Sources[i]})
			busy |= source.Device.Set()
		}
	}
	Together(busy&v.Readable, func(n chunk.Device) { v.Device(n).survey(sources[n]) })
}

// sought is a piece whose extents are wanted.
type sought struct {
	region chunk.Region
	*Located
}

func (d *DeviceView) survey(pieces []sought) {
	slices.SortFunc(pieces, func(a, b sought) int { return a.region.Compare(b.region) })
	var lookups []physical.Lookup
	for _, p := range pieces {
		for lo, hi := range p.Rows.Runs() {
			lookups = append(lookups, physical.Lookup{File: p.region.File, Span: p.region.Chunk.Span(lo, hi)})
		}
	}
	d.locate(lookups)
	for _, p := range pieces {
		whole := true
		for range p.Rows.Runs() {
			p.Extents, whole = append(p.Extents, lookups[0].Extents...), whole && lookups[0].Extents != nil
			lookups = lookups[1:]
		}
		if !whole {
			p.Extents = nil
		}
	}
}

// SourcesFor returns the pieces that [Reader.Fill] would read for some rows of each shard of
// a chunk, as far as one device has all that a shard needs.
func (v *View) SourcesFor(pl *chunk.Placement, wanted []chunk.Bits) (sources []Located) {
	var gaps chunk.Bits
	for shard, rows := range wanted {
		gaps = gaps.Or(rows.Minus(pl.Held(chunk.Shard(shard), v.Readable)))
	}
	for shard := range pl.Coding.Shards() {
		rows := wanted[shard]
		if pl.Coding.HasParity() {
			rows = rows.Or(gaps)
		}
		rows = rows.And(pl.Held(shard, v.Readable))
		var holders chunk.Devices
		for _, piece := range pl.Pieces {
			if piece.Shard == shard && rows.Minus(piece.Rows).Empty() {
				holders |= piece.Device.Set() & v.Readable
			}
		}
		if holders != 0 && !rows.Empty() {
			piece := chunk.Piece{Device: v.Soonest(holders, pl.File(shard), rows.Count()), Shard: shard, Rows: rows}
			sole := !pl.Unreadable(v.Readable &^ piece.Device.Set()).Empty()
			sources = append(sources, Located{Piece: piece, sole: sole})
		}
	}
	return sources
}

// Prefill is a buffer, and where its chunk lay when it was surveyed. The chunk must not have
// changed since.
type Prefill struct {
	Buffer  *stripe.Buffer
	Sources []Located
}

// Prefill reads the sources of some buffers, all devices at once and each in the order of
// its addresses. [Reader.Fill] must follow, for all that this could not read.
func (r *Reader) Prefill(all []Prefill) {
	v := r.View()
	var reads [chunk.MaxDevices][]physical.ExtentRead
	var busy, needed chunk.Devices
	buffers := map[*physical.Extent]*stripe.Buffer{}
	for _, p := range all {
		for _, source := range p.Sources {
			if !v.Readable.Has(source.Device) || !source.sole && v.Device(source.Device).sick() {
				continue
			}
			for i, e := range source.Extents {
				rows := p.Buffer.ID.Chunk.Within(e.Span)
				p.Buffer.WantRows(source.Shard, rows)
				read := physical.ExtentRead{Extent: &source.Extents[i], Blocks: p.Buffer.Rows(source.Shard, rows.First(), rows.End())}
				reads[source.Device], buffers[read.Extent] = append(reads[source.Device], read), p.Buffer
			}
			busy |= source.Device.Set()
			if source.sole {
				needed |= source.Device.Set()
			}
		}
	}
	Together(busy, func(n chunk.Device) { reads[n] = v.Device(n).sweepWhileWell(reads[n], needed.Has(n)) })
	for _, read := range slices.Concat(reads[:]...) {
		if b := buffers[read.Extent]; read.Err == nil {
			_, shard := chunk.Owner(read.File, b.ID.Chunk)
			b.MarkGood(shard, b.ID.Chunk.Within(read.Span))
		}
	}
}

// sweepWhileWell is sweepAll. Unless the device is needed, it stops after a sweep that takes
// far too long, and has other reads avoid the device until that is tried again.
func (d *DeviceView) sweepWhileWell(reads []physical.ExtentRead, needed bool) (made []physical.ExtentRead) {
	last := time.Now()
	more := func() bool {
		if time.Since(last) > stalledAfter+d.patience(d.request(IndexFile(), SweepBlocks)) {
			d.pulse().suspect.Store(true)
		}
		last = time.Now()
		return needed || !d.sick()
	}
	defer more()
	return d.sweepAll(reads, more)
}
