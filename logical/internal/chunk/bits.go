package chunk

import (
	"iter"
	"math/bits"

	"loris/file"
	"loris/internal/lib/wire"
)

// Bits is a set of a chunk's blocks, or of a shard's rows.
type Bits [Blocks / 64]uint64

// Run returns the set from lo up to hi.
func Run(lo, hi int) (b Bits) {
	for w := range b {
		from, to := max(lo-w*64, 0), min(hi-w*64, 64)
		if from < to {
			b[w] = ^uint64(0) >> (64 - (to - from)) << from
		}
	}
	return b
}

// Full returns the set of everything.
func Full() Bits { return Run(0, Blocks) }

// Has reports whether i is in the set.
func (b Bits) Has(i int) bool { return b[i/64]>>(i%64)&1 != 0 }

// Add puts i in the set.
func (b *Bits) Add(i int) { b[i/64] |= 1 << (i % 64) }

// Or returns the union.
func (b Bits) Or(c Bits) Bits { return Bits{b[0] | c[0], b[1] | c[1], b[2] | c[2], b[3] | c[3]} }

// And returns the intersection.
func (b Bits) And(c Bits) Bits { return Bits{b[0] & c[0], b[1] & c[1], b[2] & c[2], b[3] & c[3]} }

// Minus returns the members that are not in c.
func (b Bits) Minus(c Bits) Bits { return b.And(Bits{^c[0], ^c[1], ^c[2], ^c[3]}) }

// Shifted returns the set with n added to each member. Those that would leave the
// chunk are dropped.
func (b Bits) Shifted(n int) (shifted Bits) {
	if n == 0 {
		return b
	}
	for lo, hi := range b.Runs() {
		shifted = shifted.Or(Run(lo+n, hi+n))
	}
	return shifted
}

// Empty reports whether the set has no member.
func (b Bits) Empty() bool { return b == Bits{} }

// Count returns the number of members.
func (b Bits) Count() (n file.Block) {
	for _, w := range b {
		n += file.Block(bits.OnesCount64(w))
	}
	return n
}

// First returns the least member, or Blocks.
func (b Bits) First() int {
	for w := range b {
		if b[w] != 0 {
			return w*64 + bits.TrailingZeros64(b[w])
		}
	}
	return Blocks
}

// End returns one more than the greatest member, or zero.
func (b Bits) End() int {
	for w := len(b) - 1; w >= 0; w-- {
		if b[w] != 0 {
			return w*64 + bits.Len64(b[w])
		}
	}
	return 0
}

// Runs yields each run of members, from lo up to hi.
func (b Bits) Runs() iter.Seq2[int, int] {
	return func(yield func(lo, hi int) bool) {
		for rest := b; !rest.Empty(); {
			lo := rest.First()
			hi := Run(lo, Blocks).Minus(rest).First()
			if !yield(lo, hi) {
				return
			}
			rest = rest.Minus(Run(lo, hi))
		}
	}
}

// All yields each member.
func (b Bits) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for w, word := range b {
			for ; word != 0; word &= word - 1 {
				if !yield(w*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// A set is stored in the shorter of two forms:
//
//	runs u8 (below 16) | runs × (first u8 | last u8)
//	16 u8              | 4 × u64
const rawForm = 16

// Encode appends the set.
func (b Bits) Encode(w *wire.Writer) {
	at := len(*w)
	w.U8(0)
	for lo, hi := range b.Runs() {
		(*w)[at]++
		if (*w)[at] == rawForm {
			*w = (*w)[:at+1]
			for _, word := range b {
				w.U64(word)
			}
			return
		}
		w.U8(uint8(lo))
		w.U8(uint8(hi - 1))
	}
}

// DecodeBits takes a set.
func DecodeBits(r *wire.Reader) (b Bits) {
	runs := r.Uint(rawForm)
	if runs == rawForm {
		return Bits{r.U64(), r.U64(), r.U64(), r.U64()}
	}
	for range runs {
		first, last := r.U8(), r.U8()
		r.Require(first <= last)
		b = b.Or(Run(int(first), int(last)+1))
	}
	return b
}
