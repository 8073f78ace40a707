package logical

import (
	"bytes"
	"errors"
	"math/rand/v2"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
	"loris/physical"
)

// Forge damages some entries of the index, and lets a checkpoint give them
// valid checksums. With a seed of zero, it only leaks a block.
func (p *Pool) Forge(seed uint64) error {
	r := rand.New(rand.NewPCG(seed, 0))
	spoil := func(b []byte) []byte {
		b = append(bytes.Clone(b), 0)
		b[r.IntN(len(b))] = []byte{0, 1, 0x7f, 0xff, byte(r.Uint32())}[r.IntN(5)]
		return b[:max(0, len(b)-[]int{1, 1, 1, 1, 0, 2}[r.IntN(6)])]
	}
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		if seed == 0 {
			return tx.Devices.Apply(0, []file.Change{file.WriteBlocks(file.ID{Number: 999}, 0, [][]byte{make([]byte, file.BlockSize)})})
		}
		var entries [][2][]byte
		err := tx.Entries(func(key, value []byte) error {
			entries = append(entries, [2][]byte{key, value})
			return nil
		})
		for range 1 + r.IntN(4) {
			switch e, other := entries[r.IntN(len(entries))], entries[r.IntN(len(entries))]; r.IntN(6) {
			case 0:
				err = errors.Join(err, tx.DeleteEntry(e[0]))
			case 1:
				err = errors.Join(err, tx.PutEntry(spoil(e[0]), e[1]))
			case 2:
				err = errors.Join(err, tx.PutEntry(e[0], other[1]))
			default:
				err = errors.Join(err, tx.PutEntry(e[0], spoil(e[1])))
			}
		}
		return err
	})
}

// ForgeRecord damages what a record says, and leaves it well formed.
func ForgeRecord(seed uint64, stored physical.Record) (physical.Record, error) {
	r := rand.New(rand.NewPCG(seed, 1))
	rec, err := record.Decode(stored)
	if err != nil {
		return stored, err
	}
	switch d, big := &rec.Devices[r.IntN(3)], file.Block(r.Int64N(int64(file.MaxBlock))>>r.IntN(48)); r.IntN(12) {
	case 0:
		rec.Totals.Held[r.IntN(5)], rec.Totals.Stored[r.IntN(5)] = big, big
	case 1:
		d.Size, d.Replacements, d.Evacuating = big, chunk.Devices(big), true
	case 2:
		d.Doubt, d.StalePages = file.Span{End: big}, true
	case 3:
		rec.IndexEnd = big
	}
	return rec.Encode(), nil
}

// Manager returns the pool's manager.
func (p *Pool) Manager() *txn.Manager { return p.txn }
