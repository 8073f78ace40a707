package replay

import "loris/internal/lib/heat"

// These are the daemon's figures, with its default cache.
const (
	// A batch ends after so many seconds, bytes or chunks.
	drainEvery, drainBytes, drainChunks = 5, 16 << 20, 4096
	// smallWrite is the longest run of blocks that lands on the SSD.
	smallWrite = 16
)

// batch is the writes that wait in memory.
type batch struct {
	opened float64 // seconds
	bytes  int64
	edits  []edit
	places map[place]int // in edits
}

// edit is a batch's writes to one chunk.
type edit struct {
	at     place
	blocks blocks
	// These count the requests that begin in the chunk.
	requests, seeks, bytes int64
}

func (b *batch) due(now float64) bool {
	return now >= b.opened+drainEvery || b.bytes >= drainBytes || len(b.edits) >= drainChunks
}

// editOf returns a chunk's edit, which is valid until the next call.
func (b *batch) editOf(at place) *edit {
	if _, found := b.places[at]; !found {
		b.places[at], b.edits = len(b.edits), append(b.edits, edit{at: at})
	}
	return &b.edits[b.places[at]]
}

// write adds a request to the batch. Where it goes, and so what it takes, is known at the drain.
func (f *flash) write(q request) {
	b, span := &f.batch, q.span()
	if len(b.edits) == 0 {
		b.opened = f.clock
	}
	for at, written := range chunksOf(q.disk, span) {
		e := b.editOf(at)
		b.bytes += written.minus(e.blocks).bytes()
		e.blocks = e.blocks.or(written)
	}
	first := b.editOf(place{q.disk, int64(span.Start / heat.Blocks)})
	first.requests++
	first.bytes += q.Bytes
	if q.seek {
		first.seeks++
	}
	f.clock += q.fast
}

// drain lands each edit of the batch on the SSD, or writes it to the disk.
func (f *flash) drain() {
	if len(f.batch.edits) == 0 {
		return
	}
	// Writers wait while the disk is still at the last batch.
	f.clock = max(f.clock, f.diskAt)
	for _, e := range f.batch.edits {
		c := f.ssd.get(e.at)
		landed := c.landed
		f.ssd.setCached(e.at, c.cached.minus(e.blocks))
		runs, longest := e.blocks.runs()
		if longest > smallWrite || int64(e.blocks.count()) > f.mostLanded {
			f.ssd.setLanded(e.at, landed.minus(e.blocks))
			// Neighbouring writes share a seek.
			took := float64(min(e.seeks, int64(runs)))*hdd().latency + hdd().seconds(e.bytes, false)
			f.served += took
			f.useDisk(took)
			continue
		}
		f.ssd.land(e.at, e.blocks, f.clock)
		f.hits += e.requests
		f.served += float64(e.requests)*ssd().latency + ssd().seconds(e.bytes, false)
		f.makeRoom()
	}
	clear(f.batch.places)
	f.batch = batch{edits: f.batch.edits[:0], places: f.batch.places}
}
