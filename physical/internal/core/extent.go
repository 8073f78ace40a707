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
	// maxSealedExtent lets four fit the part of a page that a stream fills.
	maxSealedExtent = 59
)

// extent is a span of a file whose blocks lie together on the device. Its value:
//
//	address varint | blocks × (xxhash u64, or a seal)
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
	skip, each := span.Start-e.Start, file.Block(len(e.sums))/e.Len()
	return extent{span, e.addr.Plus(skip), e.sums[skip*each:][:span.Len()*each]}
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

// verify returns what is wrong with block i of an extent that was read. With decrypt, it
// turns a good block into its contents.
func (m *Module) verify(e extent, i int, block []byte, unread unreadable, decrypt bool) error {
	if err := unread[e.addr+space.Addr(i)]; err != nil {
		return err
	}
	var good bool
	switch {
	case m.cipher == nil:
		good = m.vouches(e, i, block)
	case decrypt:
		good = m.cipher.OpenBlock(block, block, m.sumOf(e, i))
	default:
		good = m.cipher.OpenBlock(nil, block, m.sumOf(e, i))
	}
	if !good {
		return file.ErrCorrupt
	}
	return nil
}

// vouches reports whether some contents are those of block i of an extent.
func (m *Module) vouches(e extent, i int, contents []byte) bool {
	if m.cipher != nil {
		return m.cipher.MatchesBlock(contents, m.sumOf(e, i))
	}
	return binary.LittleEndian.Uint64(m.sumOf(e, i)) == xxhash.Sum64(contents)
}

func (m *Module) sumOf(e extent, i int) []byte { return e.sums[file.Block(i)*m.sumLen:][:m.sumLen] }

// longestExtent returns the most blocks in an extent, if so many bytes vouch for each.
func longestExtent(each file.Block) file.Block {
	if each == sumLen {
		return maxExtent
	}
	return maxSealedExtent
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

// decodeExtent decodes the extent under a key, on a device of size blocks. So many bytes
// vouch for each block.
func decodeExtent(k key, value []byte, size, each file.Block) (e extent, err error) {
	r := wire.Read(value)
	e.addr = space.Addr(r.Int(int64(size)))
	e.Start, e.End = k.first, k.first+file.Block(r.Len())/each
	e.sums = r.Raw(int(e.Len() * each))
	r.Require(k.isExtent() && !e.Empty() && e.Len() <= longestExtent(each) && e.End <= file.MaxBlock && e.Run().End <= space.Addr(size))
	return e, r.Done("an extent")
}
