package logical

import (
	"sync"

	"loris/file"
	"loris/logical/internal/cell"
)

// table holds the blocks of a cell.
type table [cell.Blocks][]byte

func (t *table) list(blocks cell.Bits) [][]byte {
	list := make([][]byte, 0, blocks.Count())
	for i := range blocks.All() {
		list = append(list, t[i])
	}
	return list
}

// provide gives some blocks buffers.
func (t *table) provide(blocks cell.Bits, buffers *scratch) {
	for i := range blocks.All() {
		t[i] = buffers.block()
	}
}

// pack packs the frames of some blocks, where that saves any. It returns the
// blocks that are to be stored, which it has replaced, and those that are packed.
func (p *Pool) pack(t *table, blocks cell.Bits) (stored, packed cell.Bits) {
	var results [cell.Blocks / cell.FrameBlocks][][]byte
	var wg sync.WaitGroup
	for i := range results {
		members := blocks.And(cell.Frame(i * cell.FrameBlocks))
		work := func() { results[i] = p.packer.Pack(t.list(members)) }
		if members == blocks {
			work()
		} else if !members.Empty() {
			wg.Go(work)
		}
	}
	wg.Wait()
	stored = blocks
	for i, result := range results {
		if result == nil {
			continue
		}
		members := blocks.And(cell.Frame(i * cell.FrameBlocks))
		stored, packed = stored.Minus(members), packed.Or(members)
		for at := range members.All() {
			if len(result) > 0 {
				stored.Add(at)
				t[at], result = result[0], result[1:]
			}
		}
	}
	return stored, packed
}

// unpack fills blocks[i+offset] with each of some packed blocks i, from a sheet
// that has their frames.
func (p *Pool) unpack(s *sheet, packed cell.Bits, blocks [][]byte, offset int) error {
	for !packed.Empty() {
		frame := cell.Frame(packed.First())
		var from, to [cell.FrameBlocks][]byte
		stored, members := from[:0], to[:0]
		for i := range s.Packed.And(frame).All() {
			if s.Data.Has(i) {
				stored = append(stored, s.block(i))
			}
			if members = append(members, nil); packed.Has(i) {
				members[len(members)-1] = blocks[i+offset]
			}
		}
		if err := p.packer.Unpack(stored, members); err != nil {
			return err
		}
		packed = packed.Minus(frame)
	}
	return nil
}

func packing(policy file.Policy) bool { return policy.Compress == file.Zstd }
