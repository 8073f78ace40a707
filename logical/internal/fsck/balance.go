package fsck

import (
	"hash/maphash"
	"math/rand/v2"

	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// balance compares extents with reference counts, without a table of either. Extents
// are added to a sum of hashes as they are met, and each placement takes its counts
// out again.
type balance struct {
	index   *index.Index
	seed    maphash.Seed
	weights [chunk.Blocks]uint64
	sum     uint64
}

func newBalance(x *index.Index) *balance {
	b := &balance{index: x, seed: maphash.MakeSeed()}
	for i := range b.weights {
		b.weights[i] = rand.Uint64()
	}
	return b
}

func (b *balance) even() bool { return b.sum == 0 }

// weigh returns a hash of references to a placement, which adds up as they do.
func (b *balance) weigh(id chunk.ID, refs *chunk.RefCounts) uint64 {
	return (maphash.Comparable(b.seed, id) | 1) * refs.Sum(
		func(i int) uint64 { return b.weights[i] },
		func(redundancy uint8) uint64 { return maphash.Comparable(b.seed, [2]uint8{0, redundancy}) },
		func(hint chunk.Hint) uint64 { return maphash.Comparable(b.seed, [2]uint8{1, uint8(hint)}) })
}

// soleOwner stands for what the one live owner of a placement asks, which is not stored with it.
func soleOwner() chunk.Constraint { return chunk.Constraint{Hint: chunk.MaxHint + 1} }

func (b *balance) add(e index.Extent) error {
	stored, err := b.index.RefCounts(e.Placement)
	if stored == nil && e.Constraint.Hint != chunk.NoHint {
		e.Constraint = soleOwner()
	}
	var refs chunk.RefCounts
	refs.Add(e.Constraint, e.Source(), 1)
	b.sum += b.weigh(e.Placement, &refs)
	return err
}

// subtract returns the placement's stored reference counts, which may be nil.
func (b *balance) subtract(pl *chunk.Placement) (*chunk.RefCounts, error) {
	stored, err := b.index.RefCounts(pl.ID)
	refs := stored
	if refs == nil {
		refs = new(chunk.RefCounts)
		refs.Add(soleOwner(), pl.Contents(), 1)
	}
	b.sum -= b.weigh(pl.ID, refs)
	return stored, err
}
