package model

import (
	"fmt"
	"iter"
	"math/bits"
)

// MaxSet is the most nodes, and the most datasets, that a system has.
const MaxSet = 256

// Set is a set of indexes of nodes or of datasets.
type Set [MaxSet / 64]uint64

// Has reports whether i is in the set.
func (s *Set) Has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }

// Flip adds i to the set, or removes it if it is there.
func (s *Set) Flip(i int) { s[i/64] ^= 1 << (i % 64) }

// Count returns the number of members.
func (s *Set) Count() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the members in order.
func (s *Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Coding cuts each block into N fragments, of which any M restore it, and spreads
// the blocks' fragments evenly over L nodes. 1 <= M <= N <= L.
type Coding struct{ M, N, L int }

func (c Coding) String() string { return fmt.Sprintf("%d/%d/%d", c.M, c.N, c.L) }

// Blowup returns the bytes stored for each byte of data.
func (c Coding) Blowup() float64 { return float64(c.N) / float64(c.M) }

// Share returns the bytes that each node holds of a dataset.
func (c Coding) Share(size float64) float64 { return size * c.Blowup() / float64(c.L) }

// Placement says how one dataset is stored.
type Placement struct {
	M, N  int
	Nodes Set
}

// Coding returns the placement's coding.
func (p *Placement) Coding() Coding { return Coding{p.M, p.N, p.Nodes.Count()} }

// Design has a placement for each dataset.
type Design []Placement
