package core

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

const (
	sumLen = 8
	// maxExtent lets four of the longest extents fill a page.
	maxExtent = 250
)

// extent is a span of a file whose blocks lie together on the device. Its value:
//
//	address varint | blocks × xxhash u64
type extent struct {
	file.Span
	addr space.Addr
	sums []byte
}

// Run returns where the blocks lie.
func (e extent) Run() space.Run { return space.RunAt(e.addr, e.Len()) }

// clip returns the part of e that lies in a span, which may be empty.
func (e extent) clip(span file.Span) extent {
	span = span.Intersect(e.Span)
	if span.Empty() {
		return extent{}
	}
	skip := span.Start - e.Start
	return extent{span, e.addr.Plus(skip), e.sums[skip*sumLen:][:span.Len()*sumLen]}
}

func (e extent) before(b file.Block) extent { return e.clip(file.Span{Start: e.Start, End: b}) }

func (e extent) from(b file.Block) extent { return e.clip(file.Span{Start: b, End: e.End}) }

// within returns the part of e that lies in a run, which may be empty.
func (e extent) within(run space.Run) extent {
	first := e.Start + file.Block(run.Start-e.addr)
	return e.clip(file.Span{Start: first, End: first + run.Len()})
}

// leadsTo reports whether next carries on where e ends, in the file and on the
// device. Neither may be empty for that.
func (e extent) leadsTo(next extent) bool {
	return !e.Empty() && !next.Empty() && e.End == next.Start && e.Run().End == next.addr
}

func (e extent) join(next extent) extent {
	e.End, e.sums = next.End, slices.Concat(e.sums, next.sums)
	return e
}

func (e extent) equal(other extent) bool {
	return e.Span == other.Span && e.addr == other.addr && bytes.Equal(e.sums, other.sums)
}

// verify returns what is wrong with block i of an extent that was read.
func (e extent) verify(i int, block []byte, unread unreadable) error {
	if err := unread[e.addr+space.Addr(i)]; err != nil {
		return err
	}
	if binary.LittleEndian.Uint64(e.sums[i*sumLen:]) != xxhash.Sum64(block) {
		return file.ErrCorrupt
	}
	return nil
}

func appendSums(sums []byte, blocks [][]byte) []byte {
	for _, block := range blocks {
		sums = binary.LittleEndian.AppendUint64(sums, xxhash.Sum64(block))
	}
	return sums
}

func (e extent) encode() []byte {
	w := make(wire.Writer, 0, 8+len(e.sums))
	w.Int(int64(e.addr))
	w.Raw(e.sums)
	return w
}

// decodeExtent decodes the extent under a key, on a device of size blocks.
func decodeExtent(k key, value []byte, size file.Block) (e extent, err error) {
	r := wire.Read(value)
	e.addr = space.Addr(r.Int(int64(size)))
	e.Start, e.End = k.first, k.first+file.Block(r.Len()/sumLen)
	e.sums = r.Raw(int(e.Len()) * sumLen)
	r.Require(k.isExtent() && !e.Empty() && e.Len() <= maxExtent && e.End <= file.MaxBlock && e.Run().End <= space.Addr(size))
	return e, r.Done("an extent")
}
