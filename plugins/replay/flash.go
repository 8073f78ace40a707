package replay

import (
	"time"

	"loris/file"
	"loris/internal/lib/heat"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
)

// These are the daemon's figures.
const (
	// foldAfter is the seconds without a write after which landed blocks go to the disk.
	foldAfter = 24 * 3600
	// maxVictims bounds the copies that make way for one.
	maxVictims = 128
)

// flash is the storage under the policy "value". It does what the daemon does: reads earn
// cached copies, and small writes land on the SSD until they are folded.
type flash struct {
	tally
	ssd    *residents
	heat   *heat.Map
	limits value.Limits
	budget value.Budget
	// mostLanded is how many blocks may be landed before some are folded.
	mostLanded int64

	streams streams
	batch   batch
	sought  bool // the requests have moved elsewhere since the disk last read
	// clock is the time in seconds. It is the trace's, unless the devices cannot keep up.
	clock  float64
	diskAt float64 // when the disk will have done what it has been given
}

func newFlash(size int64, s settings.Settings, mostChunks int) *flash {
	capacity := size / file.BlockSize
	return &flash{
		ssd: newResidents(capacity, mostChunks), heat: heat.New(size / chunkBytes), limits: s.Limits,
		mostLanded: int64(float64(capacity) * (1 - s.Headroom/100)), batch: batch{places: map[place]int{}},
	}
}

func (f *flash) now() time.Duration { return time.Duration(f.clock * float64(time.Second)) }

// useDisk gives the disk some work, and returns when it will be done.
func (f *flash) useDisk(seconds float64) float64 {
	f.diskAt = max(f.diskAt, f.clock) + seconds
	return f.diskAt
}

func (f *flash) serve(q request) {
	f.clock = min(max(f.clock, q.arrival), longest)
	if f.batch.due(f.clock) {
		f.drain()
	}
	for c := f.ssd.oldestLanded(); c != nil && c.written+foldAfter <= f.clock; c = f.ssd.oldestLanded() {
		f.fold(c)
	}
	f.sought = f.sought || q.seek
	if q.Write {
		f.write(q)
	} else {
		f.read(q)
	}
}

func (f *flash) finish() tally {
	f.drain()
	f.unfolded = f.ssd.landedChunks()
	return f.tally
}

func (f *flash) read(q request) {
	span, took := q.span(), 0.0
	hit := f.diskBlocks(q.disk, span) == 0
	inMemory := f.streams.have(q.disk, span)
	switch {
	case inMemory:
	case hit:
		took = q.fast
		f.clock += took
	default:
		took, f.sought = q.slow, false
		f.clock = f.useDisk(took)
	}
	f.served += took
	if hit {
		f.hits++
	}
	if !inMemory {
		for at, asked := range chunksOf(q.disk, span) {
			f.noteRead(at, f.notLanded(at, asked), q.FileSize)
		}
	}
	window := f.streams.note(q)
	if !window.Empty() {
		f.readAhead(q, window)
		f.sought = false
	}
}

// diskBlocks counts the blocks of a span that only the disk has.
func (f *flash) diskBlocks(disk file.Number, span file.Span) (n file.Block) {
	for at, asked := range chunksOf(disk, span) {
		n += file.Block(f.notLanded(at, asked).minus(f.ssd.get(at).copied(f.clock)).count())
	}
	return n
}

// readAhead charges for a stream's window, whether or not it is ever used. It earns nothing.
func (f *flash) readAhead(q request, window file.Span) {
	slow := f.diskBlocks(q.disk, window)
	if fast := window.Len() - slow; fast > 0 {
		f.served += ssd().seconds(fast.Bytes(), true)
	}
	if slow > 0 {
		took := hdd().seconds(slow.Bytes(), f.sought)
		f.served += took
		f.useDisk(took)
	}
}

// notLanded leaves out of some blocks those that are landed, or are still in memory.
func (f *flash) notLanded(at place, asked blocks) blocks {
	if i, found := f.batch.places[at]; found {
		asked = asked.minus(f.batch.edits[i].blocks)
	}
	return asked.minus(f.ssd.get(at).landed)
}

func (f *flash) noteRead(at place, asked blocks, fileSize int64) {
	if asked.empty() || f.ssd.capacity == 0 {
		return
	}
	first, end := asked.bounds()
	earned := blocksOf(f.heat.Read(heat.Access{
		Unit: unitOf(at), First: first, End: end, Now: f.now(),
		Small: fileSize > 0 && fileSize < chunkBytes, Missed: !asked.minus(f.ssd.get(at).copied(f.clock)).empty(),
	}))
	if beyond := int(file.BlocksFor(fileSize) - file.Block(at.index)*heat.Blocks); fileSize > 0 {
		earned = earned.minus(blocksIn(beyond, heat.Blocks))
	}
	f.copy(at, earned, false)
}

func unitOf(at place) heat.Unit { return heat.UnitOf(uint64(at.disk), uint64(at.index)) }

// copy makes a cached copy of some blocks, if they deserve the room. It serves once it is written.
func (f *flash) copy(at place, wanted blocks, inherited bool) {
	c := f.ssd.get(at)
	wanted = wanted.minus(c.cached).minus(c.landed)
	if wanted.empty() {
		return
	}
	if _, writes := f.budget.Allows(f.limits, dateOf(f.clock)); writes < wanted.bytes() {
		return
	}
	victims, found := f.findRoom(at, int64(wanted.count()), inherited)
	if !found {
		return
	}
	for _, victim := range victims {
		f.ssd.setCached(victim.at, blocks{})
	}
	first, end := wanted.bounds()
	reading, writing := hdd().seconds(blocksIn(first, end).bytes(), true), ssd().seconds(wanted.bytes(), false)
	f.ssd.addCopy(at, wanted, f.useDisk(reading)+writing, f.clock)
	f.budget.Spend(f.limits, dateOf(f.clock), 0, wanted.bytes())
	f.moves++
	f.moving += reading + writing
	f.ssdWrites += wanted.bytes()
}

// findRoom returns the copies that must go for a chunk to have so many more blocks cached.
func (f *flash) findRoom(at place, need int64, inherited bool) (victims []*chunk, found bool) {
	for room := f.ssd.room(); room < need; {
		victim := f.ssd.coldest(f.heatOf, append(victims, f.ssd.get(at)))
		if victim == nil || len(victims) == maxVictims || !inherited && !f.heat.Displace(unitOf(at), 1, unitOf(victim.at), f.now()) {
			return nil, false
		}
		victims = append(victims, victim)
		room += int64(victim.cached.count())
	}
	return victims, true
}

func (f *flash) heatOf(c *chunk) float64 { return f.heat.Heat(unitOf(c.at), f.now()) }

// makeRoom folds and drops until what has landed fits. Copies give way first.
func (f *flash) makeRoom() {
	for f.ssd.landed > f.mostLanded || f.ssd.landedChunks() > f.ssd.mostChunks {
		f.fold(f.ssd.oldestLanded())
	}
	for f.ssd.room() < 0 {
		f.ssd.setCached(f.ssd.coldest(f.heatOf, nil).at, blocks{})
	}
}

// fold writes a whole chunk to the disk anew, with its landed blocks. If it had a cached
// copy, that has to be made again.
func (f *flash) fold(c *chunk) {
	at, landed, cached := c.at, c.landed, c.cached
	onDisk := hdd().seconds(chunkBytes, true)
	if landed.count() < heat.Blocks {
		onDisk *= 2 // the rest is read first
	}
	f.useDisk(onDisk)
	f.moves++
	f.moving += onDisk + ssd().seconds(landed.bytes(), false)
	f.ssd.setLanded(at, blocks{})
	if !cached.empty() {
		f.ssd.setCached(at, blocks{})
		f.copy(at, cached.or(landed), true)
	}
}
