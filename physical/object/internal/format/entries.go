package format

import (
	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/physical"
)

// Totals are sums over the packs in a module's table, in blocks of all copies.
type Totals struct{ Stored, Garbage file.Block }

// Root is a committed state of a module:
//
//	version u8 | Ref of the tree | last serial | stored | garbage | checksum of all before u64
//
// That of an encrypted module has version 2, and its Ref has 32 bytes.
type Root struct {
	Tree   tree.Ref
	Serial uint64
	Totals
	Sealed bool
}

const sealedVersion = 2

// Encode returns the root as the pool keeps it.
func (root Root) Encode() physical.Root {
	w := wire.Writer(root.Tree.Append([]byte{Version}))
	if root.Sealed {
		w[0] = sealedVersion
		w.U64(root.Tree.TagEnd)
	}
	w.Uint(root.Serial)
	w.Block(root.Stored)
	w.Block(root.Garbage)
	w.U64(xxhash.Sum64(w))
	return physical.Root(w)
}

// DecodeRoot reads a root, which may be the empty one.
func DecodeRoot(b physical.Root) (root Root, err error) {
	if len(b) == 0 {
		return root, nil
	}
	r := wire.Read(b)
	version := r.U8()
	r.Require(version == Version || version == sealedVersion)
	root.Tree, root.Sealed = tree.TakeRef(&r), version == sealedVersion
	if root.Sealed {
		root.Tree.TagEnd = r.U64()
	}
	root.Serial, root.Stored, root.Garbage = r.Uint(MaxSerial), r.Block(), r.Block()
	r.Require(root.Garbage <= root.Stored && r.U64() == xxhash.Sum64(b[:max(0, len(b)-8)]))
	return root, r.Done("the module's root")
}

// The first bytes of the tree's keys.
const (
	TableTag byte = iota + 1 // then a pack
	QueueTag                 // then a grade and a pack
	FileTag                  // then an ID and a part
)

// Part says what of a file an entry describes.
type Part byte

// The parts.
const (
	Header     Part = iota
	Attributes      // then the attribute's key
	Extents         // then the first block
)

// FileKeyLen is the length of what [FileKey] returns.
const FileKeyLen = 1 + wire.IDLen + 1

// FileKey returns what all keys of a part of a file begin with.
func FileKey(id file.ID, part Part) []byte {
	return append(wire.AppendKeyID(append(make([]byte, 0, FileKeyLen+8), FileTag), id), byte(part))
}

// AttrKey returns the key of an attribute.
func AttrKey(id file.ID, key file.Key) []byte { return append(FileKey(id, Attributes), key...) }

// ExtentKey returns the key of the extent that begins at a block.
func ExtentKey(id file.ID, first file.Block) []byte {
	return wire.AppendKeyInt(FileKey(id, Extents), int64(first))
}

// DecodeFileKey reads the start of a file's key.
func DecodeFileKey(key []byte) (file.ID, Part, error) {
	r := wire.Read(key[:min(len(key), FileKeyLen)])
	r.Require(r.U8() == FileTag)
	id, part := r.KeyID(), Part(r.U8())
	r.Require(part <= Extents)
	return id, part, r.Done("a file's key")
}

// MaxExtentBlocks is the most blocks in an extent.
const MaxExtentBlocks file.Block = 128

// Extent is blocks of a file that lie together in a pack.
type Extent struct {
	First file.Block
	Address
	Sums   []byte // a u64 for each block, or a seal
	Sealed bool
}

const sumLen = 8

// each returns how many bytes vouch for a block.
func (e Extent) each() file.Block {
	if e.Sealed {
		return crypt.SealLen
	}
	return sumLen
}

func (e Extent) sum(i int) []byte { return e.Sums[file.Block(i)*e.each():][:e.each()] }

// Sums returns the checksums of blocks, as an extent has them.
func Sums(blocks [][]byte) []byte {
	w := make(wire.Writer, 0, 8*len(blocks))
	for _, block := range blocks {
		w.U64(xxhash.Sum64(block))
	}
	return w
}

// Span returns the extent's blocks in its file.
func (e Extent) Span() file.Span {
	return file.Span{Start: e.First, End: e.First + file.Block(len(e.Sums))/e.each()}
}

// InPack returns the extent's blocks in its pack.
func (e Extent) InPack() file.Span { return file.Span{Start: e.At, End: e.At + e.Span().Len()} }

// Within returns the part of the extent in a span of its file, which overlaps it.
func (e Extent) Within(span file.Span) Extent {
	span = span.Intersect(e.Span())
	skip := span.Start - e.First
	return Extent{span.Start, Address{e.Pack, e.At + skip}, e.Sums[e.each()*skip : e.each()*(skip+span.Len())], e.Sealed}
}

// Value returns the value of the extent's entry.
func (e Extent) Value() []byte {
	w, place := make(wire.Writer, 0, 16+len(e.Sums)), e.Place()
	w.U64(place.A)
	w.U64(place.B)
	w.Raw(e.Sums)
	return w
}

// DecodeExtent reads an extent's entry. The extent shares the value's memory.
func (c Codec) DecodeExtent(key, value []byte) (Extent, error) {
	k, r := wire.Read(key), wire.Read(value)
	k.Raw(FileKeyLen)
	e := Extent{file.Block(k.KeyInt(int64(file.MaxBlock))), AddressOf(tree.Place{A: r.U64(), B: r.U64()}), r.Raw(r.Len()), c.Sealed()}
	span := e.Span()
	r.Require(k.Done("") == nil && file.Block(len(e.Sums))%e.each() == 0 && !span.Empty() && span.Len() <= c.ExtentBlocks() &&
		span.End <= file.MaxBlock && e.InPack().End <= MaxPackBlocks)
	return e, r.Done("an extent")
}
