package logical

import (
	"sync"

	"loris/file"
	"loris/logical/internal/cell"
)

type slab [cell.Blocks * file.BlockSize]byte

// scratch hands out buffers that are all given back at once. Reusing them spares
// a stream of parity or of moved data the cost of fresh memory.
type scratch struct {
	spares *sync.Pool
	slabs  []*slab
	rest   []byte
}

// block returns a block of any contents. That of a nil scratch is simply new.
func (s *scratch) block() (block []byte) {
	if s == nil {
		return make([]byte, file.BlockSize)
	}
	if len(s.rest) == 0 {
		next, ok := s.spares.Get().(*slab)
		if !ok {
			next = new(slab)
		}
		s.slabs, s.rest = append(s.slabs, next), next[:]
	}
	block, s.rest = s.rest[:file.BlockSize:file.BlockSize], s.rest[file.BlockSize:]
	return block
}

func (s *scratch) release() {
	for _, used := range s.slabs {
		s.spares.Put(used)
	}
	s.slabs, s.rest = nil, nil
}
