package simdev

import (
	"math/rand/v2"

	"loris/file"
)

// Faults are the ways in which a disk misbehaves. A rate is the chance, from 0
// to 1, that the fault strikes one request.
type Faults struct {
	// Seed decides which requests are struck.
	Seed uint64

	// These writes report success, but store nothing, only some of their
	// sectors, or everything in the wrong place.
	DroppedWrites, TornWrites, MisdirectedWrites float64
	// ReadErrors fail one read. The next may succeed.
	ReadErrors float64
	// WriteErrors fail a write after it has stored some of its sectors.
	WriteErrors float64
	// FailedFlushes drop all that was unflushed. Every later flush of the same
	// handle fails too.
	FailedFlushes float64

	// RefusedDiscards makes every discard fail, having done nothing.
	RefusedDiscards bool
	// Unreadable blocks fail each read that touches them, until they are rewritten.
	Unreadable []file.Block
	// Dead makes every request fail. The disk keeps its contents.
	Dead bool
}

type faults struct {
	Faults
	rng        *rand.Rand
	unreadable map[file.Block]bool
}

func newFaults(f Faults) faults {
	unreadable := make(map[file.Block]bool, len(f.Unreadable))
	for _, b := range f.Unreadable {
		unreadable[b] = true
	}
	return faults{f, rand.New(rand.NewPCG(f.Seed, 1)), unreadable}
}

func (f *faults) strikes(rate float64) bool { return rate > 0 && f.rng.Float64() < rate }

// SetFaults replaces the disk's faults. They outlast a power cut.
func (d *Disk) SetFaults(f Faults) {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	d.faults = newFaults(f)
}

// misdirect returns another place for a write, if it fits anywhere else.
func (d *Disk) misdirect(w write) write {
	if places := d.size - file.Block(len(w.pages)) + 1; places > 1 {
		w.at = (w.at + 1 + file.Block(d.faults.rng.Int64N(int64(places-1)))) % places
	}
	return w
}
