package stripe

import (
	"sync"

	"loris/file"
	"loris/logical/internal/chunk"
)

type slab [chunk.Blocks * file.BlockSize]byte

// Arena hands out blocks that are all given back at once. Reusing them saves a
// stream of parity or of moved data the cost of fresh memory.
type Arena struct {
	free  *sync.Pool
	slabs []*slab
	rest  []byte
}

// NewArena returns an empty arena.
func (c *Codec) NewArena() *Arena { return &Arena{free: &c.slabs} }

// Block returns a block of any contents. That of a nil arena is simply new.
func (a *Arena) Block() (block []byte) {
	if a == nil {
		return make([]byte, file.BlockSize)
	}
	if len(a.rest) == 0 {
		next, ok := a.free.Get().(*slab)
		if !ok {
			next = new(slab)
		}
		a.slabs, a.rest = append(a.slabs, next), next[:]
	}
	block, a.rest = a.rest[:file.BlockSize:file.BlockSize], a.rest[file.BlockSize:]
	return block
}

// Release takes all blocks back. The arena can be used again.
func (a *Arena) Release() {
	for _, used := range a.slabs {
		a.free.Put(used)
	}
	a.slabs, a.rest = nil, nil
}
