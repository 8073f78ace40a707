package core

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

const (
	sumLen = 8
	// maxDirect lets four of the longest extents fill a page.
	maxDirect = 250
	// maxIndirect bounds the work of dropping one extent.
	maxIndirect = 4096
	maxRefs     = 1 << 62
)

// extent maps a span of its owner. A direct one lies on the device, and an
// indirect one in the shared file. The value's first field counts the indirect
// extents that cover each block, which is zero outside the shared file:
//
//	direct    references varint | 0 u8 | address varint | blocks × xxhash u64
//	indirect  0 u8              | 1 u8 | first shared block varint | blocks varint
type extent struct {
	file.Span
	refs     int64
	indirect bool
	addr     space.Addr // if direct
	sums     []byte     // if direct
	target   file.Block // if indirect
}

func (e extent) run() space.Run { return space.RunAt(e.addr, e.Len()) }

func (e extent) targets() file.Span { return file.Span{Start: e.target, End: e.target + e.Len()} }

func (e extent) limit() file.Block {
	if e.indirect {
		return maxIndirect
	}
	return maxDirect
}

// clip returns the part of e that lies in a span, which may be empty.
func (e extent) clip(span file.Span) extent {
	span = span.Intersect(e.Span)
	if span.Empty() {
		return extent{}
	}
	skip := span.Start - e.Start
	if e.Span = span; e.indirect {
		e.target += skip
	} else {
		e.addr, e.sums = e.addr.Plus(skip), e.sums[skip*sumLen:][:span.Len()*sumLen]
	}
	return e
}

func (e extent) before(b file.Block) extent { return e.clip(file.Span{Start: e.Start, End: b}) }

func (e extent) from(b file.Block) extent { return e.clip(file.Span{Start: b, End: e.End}) }

// startingAt returns the same blocks at another offset.
func (e extent) startingAt(first file.Block) extent {
	e.Span = file.Span{Start: first, End: first + e.Len()}
	return e
}

// leadsTo reports whether next carries on where e ends, in every respect.
func (e extent) leadsTo(next extent) bool {
	if e.End != next.Start || e.indirect != next.indirect || e.refs != next.refs {
		return false
	}
	if e.indirect {
		return e.targets().End == next.target
	}
	return e.run().End == next.addr
}

func (e extent) join(next extent) extent {
	e.End, e.sums = next.End, slices.Concat(e.sums, next.sums)
	return e
}

// matches reports whether data is block i of a direct extent.
func (e extent) matches(i int, data []byte) bool {
	return binary.LittleEndian.Uint64(e.sums[i*sumLen:]) == xxhash.Sum64(data)
}

func appendSums(sums []byte, blocks [][]byte) []byte {
	for _, block := range blocks {
		sums = binary.LittleEndian.AppendUint64(sums, xxhash.Sum64(block))
	}
	return sums
}

func (e extent) encode() []byte {
	w := make(wire.Writer, 0, 24+len(e.sums))
	w.Int(e.refs)
	if w.Bool(e.indirect); e.indirect {
		w.Block(e.target)
		w.Block(e.Len())
	} else {
		w.Int(int64(e.addr))
		w.Raw(e.sums)
	}
	return w
}

// decodeExtent decodes the extent under a key, on a device of size blocks.
func decodeExtent(k key, value []byte, size file.Block) (e extent, err error) {
	r := wire.Read(value)
	e.Start, e.refs, e.indirect = k.first, r.Int(maxRefs), r.Bool()
	if e.indirect {
		e.target = r.Block()
		e.End = e.Start + r.Block()
		r.Require(!k.owner.shared && e.targets().End <= file.MaxBlock)
	} else {
		e.addr = space.Addr(r.Int(int64(size)))
		e.End = e.Start + file.Block(r.Len()/sumLen)
		e.sums = r.Raw(int(e.Len()) * sumLen)
		r.Require(e.run().End <= space.Addr(size))
	}
	r.Require(k.isExtent() && (e.refs > 0) == k.owner.shared && !e.Empty() && e.Len() <= e.limit() && e.End <= file.MaxBlock)
	return e, r.Done("an extent")
}
