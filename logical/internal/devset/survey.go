package devset

import (
	"slices"
	"unsafe"

	"loris/logical/internal/chunk"
	"loris/physical"
)

// Located is a piece, and where it lies on its device.
type Located struct {
	chunk.Piece
	// Extents is nil if the device cannot tell.
	Extents []physical.Extent
	stops   []stop // of its extents, once it is on a route
	sole    bool   // its rows cannot be had elsewhere
}

// Surveyed is a chunk, and those of its pieces that are to be read.
type Surveyed struct {
	*chunk.Placement
	Sources []Located
	// Alone says that a route may have it taken out of its turn.
	Alone bool
}

// Memory returns about how many bytes the chunk takes, with its share of lists and watches.
func (s *Surveyed) Memory() int64 {
	const perChunk, perPiece, perExtent = 320, 160, int(unsafe.Sizeof(physical.Extent{})) + 72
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
