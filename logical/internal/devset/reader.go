package devset

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
)

// maxDamagedChunks is the most chunks that wait for repair. Damage beyond them is
// left for a scrub.
const maxDamagedChunks = 1 << 14

// Reader reads from a pool's devices, and keeps the damage that it meets. It is safe
// for concurrent use.
type Reader struct {
	config  Config
	view    atomic.Pointer[View]
	doze    atomic.Bool // see LetDoze
	arbiter Arbiter

	mu     sync.Mutex
	damage Damage
}

// Damage is what reads have met.
type Damage struct {
	Chunks   map[chunk.ID][]chunk.Piece // rows to rewrite from good ones
	Suspects chunk.Devices              // that failed a read, and may be dead
}

// View returns the devices as they were last published.
func (r *Reader) View() *View { return r.view.Load() }

// TakeDamage returns the damage so far, and forgets it.
func (r *Reader) TakeDamage() Damage {
	r.mu.Lock()
	defer r.mu.Unlock()
	damage := r.damage
	r.damage = Damage{}
	return damage
}

func (r *Reader) noteDamage(note func(*Damage)) {
	if r.config.ReadOnly {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	note(&r.damage)
	r.config.Notifier.Damage.Send()
}

// RequestRepair has bad rows rewritten from good ones, in the background.
func (r *Reader) RequestRepair(id chunk.ID, bad []chunk.Piece) {
	r.noteDamage(func(d *Damage) {
		if len(d.Chunks) >= maxDamagedChunks {
			return
		}
		if d.Chunks == nil {
			d.Chunks = map[chunk.ID][]chunk.Piece{}
		}
		all := chunk.Placement{Pieces: d.Chunks[id]}
		for _, piece := range bad {
			all.Add(piece)
		}
		d.Chunks[id] = all.Pieces
	})
}

// Probe tests devices for signs of life, and notes a failure for those without.
func (r *Reader) Probe(suspects chunk.Devices) {
	v := r.View()
	for n := range (suspects & v.Online).All() {
		if _, err := v.Device(n).Member.Records(); errors.Is(err, file.ErrIO) {
			v.Device(n).health.failure.CompareAndSwap(nil, &err)
		}
	}
}

// CountBadRead counts blocks that a device could not return, and reports whether
// that is its fault.
func (r *Reader) CountBadRead(d *DeviceView, blocks int, cause error) bool {
	return r.countBadRead(d.Name, d.health, blocks, cause)
}

func (r *Reader) countBadRead(name string, h *health, blocks int, cause error) bool {
	switch dog := h.pulse().dog; {
	case dog != nil && dog.Abandoned() != nil:
		return false
	case errors.Is(cause, file.ErrCorrupt):
		h.checksumErrors.Add(int64(blocks))
	case errors.Is(cause, file.ErrIO):
		h.readErrors.Add(1)
	default: // a hole, which a read without a lock can meet in a move
		return false
	}
	// A dying disk can fail every read, so the log hears of it ever more rarely.
	times := h.badReads.Add(1)
	if bits.OnesCount64(times) == 1 {
		r.config.Log.Warn("a device returned bad blocks", "device", name, "blocks", blocks, "cause", cause, "times", times)
	}
	r.config.Notifier.MarkDirty()
	return true
}
