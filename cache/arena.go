package cache

import (
	"fmt"
	"math/bits"

	"golang.org/x/sys/unix"

	"loris/file"
)

// slot is the index of a block of the arena.
type slot int

// arena is the memory of the pages. It lies outside the Go heap, where it is
// aligned for direct I/O and does not make the collector wait for twice as much.
type arena struct {
	memory []byte
	vacant []uint64 // a bit for each free slot, among those that are in service
	free   int
	fresh  slot // the first of the slots that were never used, and so take no memory yet
	cursor int  // the word of vacant that was last taken from
}

func newArena(slots int) (*arena, error) {
	memory, err := unix.Mmap(-1, 0, slots*file.BlockSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("no memory for the cache: %w; ask for a smaller one", err)
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint, which saves page faults
	return &arena{memory: memory}, nil
}

// grow puts fresh slots in service until some are free, or there are no more.
func (a *arena) grow(wantFree int) {
	for ; a.free < wantFree && int(a.fresh) < len(a.memory)/file.BlockSize; a.fresh++ {
		if a.fresh%64 == 0 {
			a.vacant = append(a.vacant, 0)
		}
		a.put(a.fresh)
	}
}

// take returns a free slot, of which there must be one. Slots come in ascending
// order, so that the pages of a run tend to be neighbours.
func (a *arena) take() slot {
	for a.vacant[a.cursor] == 0 {
		a.cursor = (a.cursor + 1) % len(a.vacant)
	}
	bit := bits.TrailingZeros64(a.vacant[a.cursor])
	a.vacant[a.cursor] &^= 1 << bit
	a.free--
	return slot(a.cursor*64 + bit)
}

func (a *arena) put(s slot) {
	a.vacant[s/64] |= 1 << (s % 64)
	a.free++
}

func (a *arena) block(s slot) []byte { return a.memory[s*file.BlockSize:][:file.BlockSize] }

func (a *arena) close() error { return unix.Munmap(a.memory) }
