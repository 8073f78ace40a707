package format

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
)

// A pack:
//
//	blocks | manifest | serial u64 | run u64 | checksum from the manifest on u64
//
// The manifest of data is "volume, file, first block, blocks" for each run of
// blocks in turn. That of pages is a checksum u64 for each. An encrypted module seals both.
const (
	// MaxPackBlocks is the most blocks in a pack.
	MaxPackBlocks file.Block = 1 << offsetBits
	// PageBlocks is the size of a page of the tree.
	PageBlocks file.Block = tree.PageSize / file.BlockSize

	offsetBits = 16
	trailerLen = 24
)

// Address is a block of a pack.
type Address struct {
	Pack Pack
	At   file.Block
}

// Place returns the address as the tree keeps it.
func (a Address) Place() tree.Place {
	return tree.Place{A: a.Pack.Serial<<offsetBits | uint64(a.At), B: uint64(a.Pack.Run)}
}

// AddressOf is the inverse of [Address.Place].
func AddressOf(p tree.Place) Address {
	return Address{Pack{p.A >> offsetBits, Run(p.B)}, file.Block(p.A) & (MaxPackBlocks - 1)}
}

// Origin says what a run of a pack's blocks was written for.
type Origin struct {
	File file.ID
	Span file.Span
}

// DataManifest returns the manifest of a pack of data.
func DataManifest(origins []Origin) []byte {
	var w wire.Writer
	for _, o := range origins {
		w.ID(o.File)
		w.Block(o.Span.Start)
		w.Block(o.Span.Len())
	}
	return w
}

// PageManifest returns the manifest of a pack of pages.
func PageManifest(pages []byte) []byte {
	var w wire.Writer
	for page := range slices.Chunk(pages, tree.PageSize) {
		w.U64(xxhash.Sum64(page))
	}
	return w
}

// PagePackLen returns the length of a pack of so many blocks of pages.
func (c Codec) PagePackLen(blocks file.Block) int64 {
	length := blocks.Bytes() + 8*int64(blocks/PageBlocks) + trailerLen
	if c.Sealed() {
		length += crypt.SealLen
	}
	return length
}

// Seal appends the rest of a pack to its blocks.
func (c Codec) Seal(p Pack, blocks, manifest []byte) []byte {
	if c.Sealed() {
		manifest = c.Cipher.Seal(nil, crypt.Manifest, p.context(), manifest)
	}
	w := wire.Writer(append(slices.Grow(blocks, len(manifest)+trailerLen), manifest...))
	w.U64(p.Serial)
	w.U64(uint64(p.Run))
	w.U64(xxhash.Sum64(w[len(blocks):]))
	return w
}

// manifest returns a reader of the manifest, which has failed unless the pack's
// end is whole.
func (c Codec) manifest(p Pack, object []byte, blocks file.Block) wire.Reader {
	le, end := binary.LittleEndian, len(object)-trailerLen
	whole := int64(end) >= blocks.Bytes() && (Pack{le.Uint64(object[end:]), Run(le.Uint64(object[end+8:]))}) == p &&
		le.Uint64(object[end+16:]) == xxhash.Sum64(object[blocks.Bytes():end+16])
	var manifest []byte
	if whole {
		manifest = object[blocks.Bytes():end]
	}
	if whole && c.Sealed() {
		manifest, whole = c.Cipher.Open(nil, crypt.Manifest, p.context(), manifest)
	}
	r := wire.Read(manifest)
	r.Require(whole)
	return r
}

// Origins reads the manifest of a pack of so many blocks of data.
func (c Codec) Origins(p Pack, object []byte, blocks file.Block) (origins []Origin, err error) {
	r := c.manifest(p, object, blocks)
	for r.Len() > 0 {
		id, start, n := r.ID(), r.Block(), file.Block(r.Int(int64(blocks)))
		r.Require(n > 0)
		origins, blocks = append(origins, Origin{id, file.Span{Start: start, End: start + n}}), blocks-n
	}
	r.Require(blocks == 0)
	return origins, r.Done(p.Name(Data))
}

// WholePages reports whether an object is a pack of so many blocks of pages,
// with no byte changed.
func (c Codec) WholePages(p Pack, object []byte, blocks file.Block) bool {
	r := c.manifest(p, object, blocks)
	if r.Len() == 0 || !slices.Equal(r.Raw(r.Len()), PageManifest(object[:blocks.Bytes()])) {
		return false
	}
	// A checksum alone would let a forged page pass.
	for page := range slices.Chunk(object[:blocks.Bytes()], tree.PageSize) {
		if c.PageContents(page) == nil {
			return false
		}
	}
	return true
}
