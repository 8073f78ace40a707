package simdev

import (
	"bytes"
	"math/rand/v2"
	"sync"
)

// Power is a supply that several disks share.
type Power struct {
	mu    sync.Mutex
	rng   *rand.Rand
	disks []*Disk
	blank *page // stands for every block of zeros
	junk  *page // what every second discard leaves

	steps int
	cutAt int // the step during which the power fails, or 0
	off   bool
	boots int // handles from an earlier boot are dead
}

// NewPower returns a supply that is on. The seed decides what each cut destroys.
func NewPower(seed uint64) *Power {
	junk := page(bytes.Repeat([]byte{0xd5}, len(page{})))
	return &Power{rng: rand.New(rand.NewPCG(seed, 0)), blank: new(page), junk: &junk}
}

// CutAfter makes the power fail during the nth write, discard or flush from now,
// on any disk. That call and all later ones fail. If n is below 1, it fails at once.
func (p *Power) CutAfter(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cutAt = p.steps + n
	p.off = p.off || n < 1
}

// Cut makes the power fail now.
func (p *Power) Cut() { p.CutAfter(0) }

// Steps returns the number of writes, discards and flushes so far, those that a
// cut interrupted included.
func (p *Power) Steps() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.steps
}

// Off reports whether the power has failed.
func (p *Power) Off() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.off
}

// Restore brings the power back, after cutting it if it was still on. Each
// unflushed write is kept, dropped or torn, in any order. Handles that were
// opened before stay dead.
func (p *Power) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, d := range p.disks {
		d.crash(p.rng)
	}
	p.off, p.cutAt = false, 0
	p.boots++
}

// step counts a request that changes a disk, and reports whether the power outlasted it.
func (p *Power) step() bool {
	p.steps++
	p.off = p.steps == p.cutAt
	return !p.off
}
