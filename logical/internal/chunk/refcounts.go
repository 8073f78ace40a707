package chunk

import (
	"maps"
	"math"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
)

// Hint stands for a file's tier and compression. Files with different hints
// should not share a placement.
type Hint uint8

const (
	// NoHint is that of blocks which only snapshots hold.
	NoHint Hint = 0
	// MaxHint is the highest hint.
	MaxHint Hint = 2 * (MaxDevices + 4)
)

// NewHint returns the hint for a tier, which is 0 for none, 1 to 3 for a class,
// or 4 more than the number of a device.
func NewHint(tier int, compressing bool) Hint {
	if compressing {
		return Hint(2*tier + 2)
	}
	return Hint(2*tier + 1)
}

// Constraint is what the owner of some blocks asks of their placement.
type Constraint struct {
	Redundancy uint8 // devices whose loss they must survive
	Hint       Hint
}

// RefCounts counts the owners of a placement.
type RefCounts struct {
	counts       [Blocks]uint32 // of each block of the contents
	redundancies map[uint8]int64
	hints        map[Hint]int64
}

// Add counts one owner of some blocks, or with a sign of -1, takes it back. An
// owner of no blocks is none.
func (c *RefCounts) Add(constraint Constraint, blocks Bits, sign int64) {
	if blocks.Empty() {
		return
	}
	for i := range blocks.All() {
		c.counts[i] = uint32(max(0, int64(c.counts[i])+sign))
	}
	c.redundancies, c.hints = tally(c.redundancies, constraint.Redundancy, sign), tally(c.hints, constraint.Hint, sign)
}

func tally[K ~uint8](counts map[K]int64, key K, n int64) map[K]int64 {
	if counts == nil {
		counts = map[K]int64{}
	}
	counts[key] += n
	if counts[key] <= 0 {
		delete(counts, key)
	}
	return counts
}

// Referenced returns the blocks that have an owner.
func (c *RefCounts) Referenced() (blocks Bits) {
	for i, count := range &c.counts {
		if count > 0 {
			blocks.Add(i)
		}
	}
	return blocks
}

// Owners returns the number of owners.
func (c *RefCounts) Owners() (n int64) {
	for _, count := range c.hints {
		n += count
	}
	return n
}

// Live returns the number of owners that are more than part of a snapshot.
func (c *RefCounts) Live() int64 { return c.Owners() - c.hints[NoHint] }

// Conflicts reports whether a live owner has another hint.
func (c *RefCounts) Conflicts(hint Hint) bool { return c.Live() > c.hints[hint] }

// Redundancy returns the most losses that an owner asks the placement to survive.
func (c *RefCounts) Redundancy() (redundancy uint8) {
	for asked := range c.redundancies {
		redundancy = max(redundancy, asked)
	}
	return redundancy
}

// Sum returns the sum of the weights of all that was added.
func (c *RefCounts) Sum(block func(int) uint64, redundancy func(uint8) uint64, hint func(Hint) uint64) (sum uint64) {
	for i, count := range &c.counts {
		if count > 0 {
			sum += uint64(count) * block(i)
		}
	}
	for asked, count := range c.redundancies {
		sum += uint64(count) * redundancy(asked)
	}
	for asked, count := range c.hints {
		sum += uint64(count) * hint(asked)
	}
	return sum
}

// Encode returns the stored form, in which counts are varints:
//
//	runs × (last block u8 | count), up to block 255
//	n | n × (redundancy u8 | count)
//	n | n × (hint u8 | count)
func (c *RefCounts) Encode() []byte {
	w := make(wire.Writer, 0, 32)
	for i, count := range &c.counts {
		if i == Blocks-1 || c.counts[i+1] != count {
			w.U8(uint8(i))
			w.Uint(uint64(count))
		}
	}
	encodeTally(&w, c.redundancies)
	encodeTally(&w, c.hints)
	return w
}

func encodeTally[K ~uint8](w *wire.Writer, counts map[K]int64) {
	w.Int(int64(len(counts)))
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		w.U8(uint8(key))
		w.Int(counts[key])
	}
}

// DecodeRefCounts reads what Encode returns.
func DecodeRefCounts(value []byte) (*RefCounts, error) {
	r, c, next := wire.Read(value), new(RefCounts), 0
	for next < Blocks && r.Len() > 0 {
		last, count := int(r.U8()), uint32(r.Uint(math.MaxUint32))
		r.Require(last >= next)
		for ; next <= last; next++ {
			c.counts[next] = count
		}
	}
	r.Require(next == Blocks)
	c.redundancies, c.hints = decodeTally(&r, uint8(file.MaxWidth-1)), decodeTally(&r, MaxHint)
	return c, r.Done("a placement's reference counts")
}

func decodeTally[K ~uint8](r *wire.Reader, highest K) (counts map[K]int64) {
	for range r.Int(int64(highest) + 1) {
		key := K(r.U8())
		r.Require(key <= highest)
		counts = tally(counts, key, r.Int(1<<48))
	}
	return counts
}
