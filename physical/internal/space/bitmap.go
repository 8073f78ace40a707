package space

import (
	"iter"
	"math/bits"

	"loris/file"
	"loris/internal/lib/wire"
)

const (
	groupLen   = 8192
	groupWords = groupLen / 64
)

// bitmap has a bit for each block of a group. Its methods take device
// addresses, which must lie in that group.
type bitmap [groupWords]uint64

// words yields the index and the mask of each word that a run touches.
func words(r Run) iter.Seq2[int, uint64] {
	return func(yield func(int, uint64) bool) {
		for at := r.Start; at < r.End; {
			n := min(64-at%64, r.End-at)
			if !yield(int(at%groupLen/64), ^uint64(0)>>(64-n)<<(at%64)) {
				return
			}
			at += n
		}
	}
}

func (b *bitmap) count(r Run) (n file.Block) {
	for i, mask := range words(r) {
		n += file.Block(bits.OnesCount64(b[i] & mask))
	}
	return n
}

func (b *bitmap) flip(r Run) {
	for i, mask := range words(r) {
		b[i] ^= mask
	}
}

func (b *bitmap) add(other *bitmap) {
	for i := range b {
		b[i] |= other[i]
	}
}

// seek returns the first address in r whose bit has a value, or r.End.
func (b *bitmap) seek(r Run, set bool) Addr {
	for at := r.Start; at < r.End; at += 64 - at%64 {
		word := b[at%groupLen/64]
		if !set {
			word = ^word
		}
		word >>= at % 64
		if word != 0 {
			return min(r.End, at+Addr(bits.TrailingZeros64(word)))
		}
	}
	return r.End
}

// runs yields the runs of set bits within r.
func (b *bitmap) runs(r Run) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for r.Start = b.seek(r, true); !r.Empty(); r.Start = b.seek(r, true) {
			end := b.seek(r, false)
			if !yield(Run{r.Start, end}) {
				return
			}
			r.Start = end
		}
	}
}

// A group's value is the shorter of:
//
//	0 u8 | 128 × bits u64
//	1 u8 | (unused blocks varint | used blocks varint)...
const (
	formBits = iota
	formRuns
)

func (b *bitmap) encode() []byte {
	w := append(make(wire.Writer, 0, groupLen/8+8), formRuns)
	var at Addr
	for r := range b.runs(Run{0, groupLen}) {
		w.Block(Run{at, r.Start}.Len())
		w.Block(r.Len())
		at = r.End
		if len(w) > groupLen/8 {
			w = append(w[:0], formBits)
			for _, word := range b {
				w.U64(word)
			}
			break
		}
	}
	return w
}

func decodeBitmap(value []byte) (b bitmap, err error) {
	r := wire.Read(value)
	if r.Uint(formRuns) == formBits {
		for i := range b {
			b[i] = r.U64()
		}
	} else {
		for at := Addr(0); r.Len() > 0; {
			start := at + Addr(r.Int(int64(groupLen-at)))
			at = start + Addr(r.Int(int64(groupLen-start)))
			b.flip(Run{start, at})
		}
	}
	return b, r.Done("the map of used blocks")
}
