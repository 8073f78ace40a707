package logical

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"

	"loris/file"
	"loris/logical/internal/cell"
)

// Forge damages some entries of the index and perhaps the record, and lets a
// checkpoint give all of it valid checksums. With a seed of zero, it only leaks a block.
func (p *Pool) Forge(seed uint64) error {
	r := rand.New(rand.NewPCG(seed, 0))
	spoil := func(b []byte) []byte {
		b = append(bytes.Clone(b), 0)
		b[r.IntN(len(b))] = []byte{0, 1, 0x7f, 0xff, byte(r.Uint32())}[r.IntN(5)]
		return b[:max(0, len(b)-[]int{1, 1, 1, 1, 0, 2}[r.IntN(6)])]
	}
	return errors.Join(p.begin(context.Background()), p.command(func() error {
		if seed == 0 {
			return p.devices[0].apply([]file.Change{file.WriteBlocks(file.ID{Number: 999}, 0, [][]byte{make([]byte, file.BlockSize)})})
		}
		var entries [][2][]byte
		err := p.index.Tree.Scan(nil, nil, func(key, value []byte) bool {
			entries = append(entries, [2][]byte{key, value})
			return true
		})
		for range 1 + r.IntN(4) {
			switch e, other := entries[r.IntN(len(entries))], entries[r.IntN(len(entries))]; r.IntN(6) {
			case 0:
				err = errors.Join(err, p.index.Tree.Delete(e[0]))
			case 1:
				err = errors.Join(err, p.index.Tree.Put(spoil(e[0]), e[1]))
			case 2:
				err = errors.Join(err, p.index.Tree.Put(e[0], other[1]))
			default:
				err = errors.Join(err, p.index.Tree.Put(e[0], spoil(e[1])))
			}
		}
		switch d, big := p.devices[r.IntN(3)], file.Block(r.Int64N(int64(file.MaxBlock))>>r.IntN(48)); r.IntN(12) {
		case 0:
			p.index.Totals.Held[r.IntN(5)], p.index.Totals.Stored[r.IntN(5)] = big, big
		case 1:
			d.Size, d.Heirs, d.Leaving = big, cell.Devices(big), true
		case 2:
			d.Doubt, d.Unswept = file.Span{End: big}, true
		case 3:
			p.state.IndexEnd = big
		}
		return err
	}))
}
