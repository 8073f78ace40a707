package mover

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/placer"
	"loris/physical"
)

// Sweep lays out many chunks in the order in which they lie on the disks. It is given chunks
// until it is full, and then feeds them to runs. One goroutine uses it, and must call Close.
type Sweep struct {
	*Mover
	plan placer.Plan

	fresh         []*devset.Surveyed // whose addresses are yet to be found
	chunks        []*surveyed
	first, chosen int // all chunks before the first have been fed, and are nil
	memory        int64
	route         *devset.Route // once the chunks are in order
}

// surveyed is a chunk of a sweep.
type surveyed struct {
	devset.Surveyed
	watch *conflict.Watch
	taken bool // by a step, which reads it along the route
	// It is read in the order of one of its sources.
	lead    chunk.Device
	address file.Block
	blocks  file.Block // of that source
	turn    float64    // the share of the lead's work that comes before it
}

// current reports whether the chunk is as it was when it was surveyed. It ends the watch.
func (c *surveyed) current() bool { return !c.watch.Stop() }

// NewSweep returns an empty sweep whose chunks follow a plan.
func (mv *Mover) NewSweep(plan placer.Plan) *Sweep { return &Sweep{Mover: mv, plan: plan} }

// Add takes a chunk on, and returns about how many blocks are to be read for it.
func (s *Sweep) Add(id chunk.ID) (blocks file.Block) {
	c := &surveyed{watch: s.m.Watches.Start(id)}
	c.Placement, _ = s.m.Index.Placement(id) // the run meets any error too
	if c.Placement == nil {
		c.Placement = &chunk.Placement{ID: id}
	} else {
		c.Sources = s.sources(c.Placement)
	}
	s.chunks, s.fresh = append(s.chunks, c), append(s.fresh, &c.Surveyed)
	for _, source := range c.Sources {
		blocks += source.Rows.Count()
	}
	return blocks
}

// sources returns the pieces that the plan would have read now.
func (s *Sweep) sources(old *chunk.Placement) []devset.Located {
	v, supply := s.m.Devices.View(), s.m.Space.Available()
	t := s.plan(v, old, &supply)
	if t.Next == nil {
		return nil
	}
	wanted := make([]chunk.Bits, old.Coding.Shards())
	if t.Next.Side == old.Side {
		for _, piece := range placer.Additions(old, t.Next, t.Rewrite) {
			wanted[piece.Shard] = wanted[piece.Shard].Or(piece.Rows)
		}
		return v.SourcesFor(old, wanted)
	}
	shape, blocks := old.Shape(), old.Stored(t.Next.Contents())
	for shard := range old.Coding.DataShards() {
		wanted[shard] = shape.Rows(shard, blocks)
	}
	return v.SourcesFor(old, wanted)
}

// Survey finds the addresses of the chunks that have been added since the last call.
func (s *Sweep) Survey() {
	s.m.Devices.View().Survey(s.fresh)
	for _, c := range s.fresh {
		s.memory += c.Memory()
	}
	s.fresh = nil
}

// Open reports whether the sweep takes more chunks.
func (s *Sweep) Open() bool { return s.route == nil && s.memory < s.m.Limits.SurveyMemory }

// Feed adds the next chunks to a run, for as long as more allows. It reports whether any are left.
func (s *Sweep) Feed(run *Run, more func(next chunk.ID) bool) (left bool, err error) {
	if s.route == nil {
		s.order()
	}
	run.route = s.route
	for err == nil {
		c := s.next()
		if c == nil || !more(c.ID) {
			return c != nil, nil
		}
		s.chunks[s.chosen] = nil
		err = run.add(c.ID, s.plan, c)
		if !c.taken {
			s.route.Skip(&c.Surveyed)
		}
		c.watch.Stop()
	}
	return true, err
}

// next returns the chunk to feed, or nil: one that the route has read already, or else the
// first in order. It stays the same until that chunk is taken.
func (s *Sweep) next() *surveyed {
	for s.chosen < len(s.chunks) && s.chunks[s.chosen] == nil {
		place, found := s.route.Ready()
		if !found {
			place = s.first
			s.first++
		}
		s.chosen = place
	}
	if s.chosen == len(s.chunks) {
		return nil
	}
	return s.chunks[s.chosen]
}

// order sorts the chunks by their addresses on their leads, and interleaves the leads so
// that all are read at once.
func (s *Sweep) order() {
	v := s.m.Devices.View()
	var load, total, before [chunk.MaxDevices]file.Block
	for _, c := range s.chunks {
		for _, source := range c.Sources {
			if d := v.Device(source.Device); d != nil && d.Class == physical.HDD {
				load[source.Device] += source.Rows.Count()
			}
		}
	}
	for _, c := range s.chunks {
		c.chooseLead(&load)
		total[c.lead] += c.blocks
	}
	slices.SortStableFunc(s.chunks, func(a, b *surveyed) int { return cmp.Compare(a.address, b.address) })
	for _, c := range s.chunks {
		c.turn = float64(before[c.lead]) / float64(total[c.lead])
		before[c.lead] += c.blocks
	}
	slices.SortStableFunc(s.chunks, func(a, b *surveyed) int { return cmp.Compare(a.turn, b.turn) })
	s.keepFilesTogether()
	all := make([]*devset.Surveyed, len(s.chunks))
	for i, c := range s.chunks {
		all[i] = &c.Surveyed
	}
	s.route = s.m.Devices.NewRoute(all, file.BlocksFor(max(0, s.m.Limits.SweepMemory-s.memory)))
}

// together is how many chunks of a file a sweep takes one after another. They mostly lie
// together on the other disks too, and are then written so.
const together = 32

// keepFilesTogether gives the chunks of each part of a file the turn of the first of them.
func (s *Sweep) keepFilesTogether() {
	firsts := map[chunk.ID]*surveyed{}
	for _, c := range s.chunks {
		part := chunk.ID{Stream: c.ID.Stream, Chunk: c.ID.Chunk / together, Fork: c.ID.Fork}
		if first := firsts[part]; first != nil {
			c.turn, first.Alone = first.turn, false
		} else {
			firsts[part], c.Alone = c, true
		}
	}
	slices.SortFunc(s.chunks, func(a, b *surveyed) int { return cmp.Or(cmp.Compare(a.turn, b.turn), a.ID.Compare(b.ID)) })
}

// chooseLead takes the source on the disk that has the most to read. A chunk that needs no
// disk keeps its place in the order of the index.
func (c *surveyed) chooseLead(load *[chunk.MaxDevices]file.Block) {
	var most file.Block
	c.blocks = 1
	for _, source := range c.Sources {
		busier := load[source.Device] > most || most > 0 && load[source.Device] == most && source.Device < c.lead
		if busier && len(source.Extents) > 0 {
			longest := slices.MaxFunc(source.Extents, func(a, b physical.Extent) int { return cmp.Compare(a.Span.Len(), b.Span.Len()) })
			most, c.lead, c.address, c.blocks = load[source.Device], source.Device, longest.Address, source.Rows.Count()
		} else if most == 0 {
			c.lead, c.blocks = source.Device, source.Rows.Count()
		}
	}
}

// Close gives up the chunks that are left.
func (s *Sweep) Close() {
	for _, c := range s.chunks {
		if c != nil {
			c.watch.Stop()
		}
	}
	s.chunks = nil
}
