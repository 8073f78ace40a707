package cell

import (
	"maps"
	"math"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
)

// Wish stands for a file's tier and compression. Files with different wishes
// should not share a placement.
type Wish uint8

const (
	// NoWish is that of blocks which only snapshots hold.
	NoWish Wish = 0
	// MaxWish is the highest wish.
	MaxWish Wish = 2 * (MaxDevices + 4)
)

// NewWish returns the wish for a tier, which is 0 for none, 1 to 3 for a class,
// or 4 more than the number of a device.
func NewWish(tier int, packing bool) Wish {
	if packing {
		return Wish(2*tier + 2)
	}
	return Wish(2*tier + 1)
}

// Ask is what the owner of some blocks asks of their placement.
type Ask struct {
	Spare uint8 // devices whose loss they must survive
	Wish  Wish
}

// Claims counts the owners of a placement.
type Claims struct {
	counts [Blocks]uint32 // of each block of the contents
	spares map[uint8]int64
	wishes map[Wish]int64
}

// Add counts one owner of some blocks, or with a sign of -1, takes it back. An
// owner of no blocks is none.
func (c *Claims) Add(ask Ask, blocks Bits, sign int64) {
	if blocks.Empty() {
		return
	}
	for i := range blocks.All() {
		c.counts[i] = uint32(max(0, int64(c.counts[i])+sign))
	}
	c.spares, c.wishes = tally(c.spares, ask.Spare, sign), tally(c.wishes, ask.Wish, sign)
}

func tally[K ~uint8](counts map[K]int64, key K, n int64) map[K]int64 {
	if counts == nil {
		counts = map[K]int64{}
	}
	if counts[key] += n; counts[key] <= 0 {
		delete(counts, key)
	}
	return counts
}

// Claimed returns the blocks that have an owner.
func (c *Claims) Claimed() (blocks Bits) {
	for i, count := range &c.counts {
		if count > 0 {
			blocks.Add(i)
		}
	}
	return blocks
}

// Owners returns the number of owners.
func (c *Claims) Owners() (n int64) {
	for _, count := range c.wishes {
		n += count
	}
	return n
}

// Live returns the number of owners that are more than part of a snapshot.
func (c *Claims) Live() int64 { return c.Owners() - c.wishes[NoWish] }

// Conflicts reports whether a live owner has another wish.
func (c *Claims) Conflicts(wish Wish) bool { return c.Live() > c.wishes[wish] }

// Spare returns the most losses that an owner asks the placement to survive.
func (c *Claims) Spare() (spare uint8) {
	for asked := range c.spares {
		spare = max(spare, asked)
	}
	return spare
}

// Sum returns the sum of the weights of all that was added.
func (c *Claims) Sum(block func(int) uint64, spare func(uint8) uint64, wish func(Wish) uint64) (sum uint64) {
	for i, count := range &c.counts {
		if count > 0 {
			sum += uint64(count) * block(i)
		}
	}
	for asked, count := range c.spares {
		sum += uint64(count) * spare(asked)
	}
	for asked, count := range c.wishes {
		sum += uint64(count) * wish(asked)
	}
	return sum
}

// Encode returns the stored form, in which counts are varints:
//
//	runs × (last block u8 | count), up to block 255
//	n | n × (spare u8 | count)
//	n | n × (wish u8 | count)
func (c *Claims) Encode() []byte {
	w := make(wire.Writer, 0, 32)
	for i, count := range &c.counts {
		if i == Blocks-1 || c.counts[i+1] != count {
			w.U8(uint8(i))
			w.Uint(uint64(count))
		}
	}
	encodeTally(&w, c.spares)
	encodeTally(&w, c.wishes)
	return w
}

func encodeTally[K ~uint8](w *wire.Writer, counts map[K]int64) {
	w.Int(int64(len(counts)))
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		w.U8(uint8(key))
		w.Int(counts[key])
	}
}

// DecodeClaims reads what Encode returns.
func DecodeClaims(value []byte) (*Claims, error) {
	r, c, next := wire.Read(value), new(Claims), 0
	for next < Blocks && r.Len() > 0 {
		last, count := int(r.U8()), uint32(r.Uint(math.MaxUint32))
		for r.Require(last >= next); next <= last; next++ {
			c.counts[next] = count
		}
	}
	r.Require(next == Blocks)
	c.spares, c.wishes = decodeTally(&r, uint8(file.MaxWidth-1)), decodeTally(&r, MaxWish)
	return c, r.Done("a placement's claims")
}

func decodeTally[K ~uint8](r *wire.Reader, highest K) (counts map[K]int64) {
	for range r.Int(int64(highest) + 1) {
		key := K(r.U8())
		r.Require(key <= highest)
		counts = tally(counts, key, r.Int(1<<48))
	}
	return counts
}
