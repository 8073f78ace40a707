package devset

import (
	"cmp"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
	"loris/physical"
)

const (
	// gleanReach is the longest gap that a disk passes over for an extent which is not due.
	// That takes a little less than the shortest seek.
	gleanReach = chunk.Blocks * 3 / 4
	// An extent of gleanWorth blocks is kept if it is due before the route has read as much as
	// it has memory left. A smaller one may be due later by as much.
	gleanWorth = 3 * chunk.Blocks
)

// Route reads the sources of many chunks, a few chunks at a time and in a given order. That
// order can suit only one disk, and only one extent of each chunk. So a disk also reads what
// it passes of the later chunks, if that is small or soon due, and the route keeps it until
// then. One goroutine at a time may use it.
type Route struct {
	reader *Reader
	stops  [chunk.MaxDevices][]*stop // by address
	now    file.Block                // the blocks of the chunks so far
	// memory is how many blocks it may keep, and kept how many it does.
	memory, kept file.Block
	chunks       []progress
	ready        []int
}

// progress counts the stops of a chunk that have yet to be read.
type progress struct {
	unread int
	alone  bool
}

// stop is an extent on a route.
type stop struct {
	*physical.Extent
	due    file.Block // the blocks of the chunks before its own
	chunk  int        // its chunk's place in the order
	index  int        // among its device's stops
	passed bool       // it has been read, or is no longer wanted
	blocks [][]byte   // if it was read before it was due
}

// NewRoute returns the route for some chunks, which keeps at most so many blocks.
func (r *Reader) NewRoute(chunks []*Surveyed, memory file.Block) *Route {
	route := &Route{reader: r, memory: memory, chunks: make([]progress, len(chunks))}
	var due file.Block
	for place, c := range chunks {
		route.chunks[place].alone = c.Alone
		for i := range c.Sources {
			source := &c.Sources[i]
			source.stops = make([]stop, len(source.Extents))
			for k := range source.stops {
				source.stops[k] = stop{Extent: &source.Extents[k], due: due, chunk: place}
				route.stops[source.Device] = append(route.stops[source.Device], &source.stops[k])
			}
			route.chunks[place].unread += len(source.stops)
			due += source.Rows.Count()
		}
	}
	for _, stops := range route.stops {
		slices.SortFunc(stops, func(a, b *stop) int { return cmp.Compare(a.Address, b.Address) })
		for i, s := range stops {
			s.index = i
		}
	}
	return route
}

// Ready returns the place of a chunk that has been read ahead in full, and may be taken now.
func (r *Route) Ready() (place int, found bool) {
	if len(r.ready) == 0 {
		return 0, false
	}
	place, r.ready = r.ready[0], r.ready[1:]
	return place, true
}

// Skip says that a chunk is not to be read.
func (r *Route) Skip(c *Surveyed) {
	for _, source := range c.Sources {
		for i := range source.stops {
			r.pass(&source.stops[i])
		}
	}
}

func (r *Route) pass(s *stop) {
	r.kept -= file.Block(len(s.blocks))
	s.passed, s.blocks = true, nil
}

// Prefill is a buffer, and where its chunk lay when it was surveyed. The chunk must not have
// changed since.
type Prefill struct {
	Buffer *stripe.Buffer
	*Surveyed
}

// leg is what one device reads for one call of [Route.Prefill].
type leg struct {
	needed bool // no other device has some of it
	stops  []*stop
	reads  []physical.ExtentRead
}

func (l *leg) add(s *stop, into [][]byte) {
	s.passed = true
	l.stops, l.reads = append(l.stops, s), append(l.reads, physical.ExtentRead{Extent: s.Extent, Blocks: into})
}

// Prefill reads the sources of some buffers, all devices at once and each in the order of
// its addresses. [Reader.Fill] must follow, for all that this could not read. Each disk
// reads at most so many blocks of later chunks.
func (r *Route) Prefill(all []Prefill, ahead file.Block) {
	v := r.reader.View()
	var legs [chunk.MaxDevices]leg
	var busy chunk.Devices
	for _, p := range all {
		for _, source := range p.Sources {
			if v.Readable.Has(source.Device) && (source.sole || !v.Device(source.Device).sick()) {
				r.want(p.Buffer, source, &legs[source.Device])
				busy |= source.Device.Set()
			}
		}
	}
	for n := range busy.All() {
		if v.Device(n).Class == physical.HDD {
			r.glean(r.stops[n], &legs[n], ahead)
		}
	}
	Together(busy, func(n chunk.Device) { legs[n].reads = v.Device(n).sweepWhileWell(legs[n].reads, legs[n].needed) })
	good := map[*physical.Extent]bool{}
	for n := range busy.All() {
		for _, read := range legs[n].reads {
			good[read.Extent] = read.Err == nil
		}
		for _, s := range legs[n].stops {
			if !good[s.Extent] {
				r.pass(s)
			}
		}
	}
	for _, p := range all {
		p.markGood(good)
		r.Skip(p.Surveyed)
	}
}

// want copies what is kept of a source into its buffer, and has the rest read.
func (r *Route) want(b *stripe.Buffer, source Located, l *leg) {
	l.needed = l.needed || source.sole
	for i := range source.stops {
		s := &source.stops[i]
		rows := b.ID.Chunk.Within(s.Span)
		b.WantRows(source.Shard, rows)
		into := b.Rows(source.Shard, rows.First(), rows.End())
		for k, block := range s.blocks {
			copy(into[k], block)
		}
		if s.blocks != nil {
			b.MarkGood(source.Shard, rows)
			r.pass(s)
		} else if !s.passed {
			l.add(s, into)
			r.now = max(r.now, s.due)
		}
	}
}

func (p Prefill) markGood(good map[*physical.Extent]bool) {
	for _, source := range p.Sources {
		for _, s := range source.stops {
			if good[s.Extent] {
				p.Buffer.MarkGood(source.Shard, p.Buffer.ID.Chunk.Within(s.Span))
			}
		}
	}
}

// glean adds to a leg the neighbours of its stops that are worth keeping.
func (r *Route) glean(stops []*stop, l *leg, most file.Block) {
	for _, from := range slices.Clone(l.stops) {
		for _, step := range []int{1, -1} {
			for i, last := from.index+step, from; i >= 0 && i < len(stops); i += step {
				s := stops[i]
				if max(s.Address-last.Address-last.Span.Len(), last.Address-s.Address-s.Span.Len()) > gleanReach {
					break
				}
				if !s.passed && s.Span.Len() <= most && r.isWorthKeeping(s) {
					r.keep(s, l)
					last, most = s, most-s.Span.Len()
				}
			}
		}
	}
}

func (r *Route) keep(s *stop, l *leg) {
	s.blocks = file.Split(make([]byte, s.Span.Len().Bytes()))
	r.kept += s.Span.Len()
	l.add(s, s.blocks)
	c := &r.chunks[s.chunk]
	c.unread--
	if c.alone && c.unread == 0 {
		r.ready = append(r.ready, s.chunk)
	}
}

// isWorthKeeping weighs an extent's size by how long it would be kept, as each saves one seek.
func (r *Route) isWorthKeeping(s *stop) bool {
	free := r.memory - r.kept
	completes := r.chunks[s.chunk] == progress{unread: 1, alone: true}
	return s.Span.Len() <= free && (completes || s.Span.Len()*(s.due-r.now) <= gleanWorth*free)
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
