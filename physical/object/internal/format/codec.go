package format

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
)

// Codec encodes what differs between a plain module and an encrypted one. There, a block has a
// seal in place of its checksum, and pages and manifests are sealed. The zero Codec is plain.
type Codec struct{ Cipher *crypt.Cipher }

// Sealed reports whether the module is encrypted.
func (c Codec) Sealed() bool { return c.Cipher != nil }

// ExtentBlocks returns the most blocks in an extent.
func (c Codec) ExtentBlocks() file.Block {
	if c.Sealed() {
		return MaxExtentBlocks / 2
	}
	return MaxExtentBlocks
}

// SealCost returns what the seals of some data take beyond checksums, in two copies of pages
// that are two thirds full.
func (c Codec) SealCost(data file.Block) file.Block {
	if !c.Sealed() {
		return 0
	}
	return (data + 1) * 3 * (crypt.SealLen - sumLen) / file.BlockSize
}

// AppendBlocks appends blocks as a pack holds them, and returns what vouches for them.
func (c Codec) AppendBlocks(pack []byte, blocks [][]byte) (longer, sums []byte) {
	if !c.Sealed() {
		for _, block := range blocks {
			pack = append(pack, block...)
		}
		return pack, Sums(blocks)
	}
	size := len(blocks) * file.BlockSize
	pack, sums = slices.Grow(pack, size+crypt.SealLen), make([]byte, len(blocks)*crypt.SealLen)
	c.Cipher.SealBlocks(pack[len(pack):cap(pack)], sums, blocks)
	return pack[:len(pack)+size], sums
}

// OpenBlock reports whether a stored block is an extent's i-th, and if so gives its
// contents, which may take the place of the stored block.
func (c Codec) OpenBlock(contents, stored []byte, e Extent, i int) bool {
	if c.Sealed() {
		return c.Cipher.OpenBlock(contents, stored, e.sum(i))
	}
	if !c.Vouches(e, i, stored) {
		return false
	}
	if &contents[0] != &stored[0] { // others may be reading that
		copy(contents, stored)
	}
	return true
}

// Vouches reports whether some contents are those of an extent's i-th block.
func (c Codec) Vouches(e Extent, i int, contents []byte) bool {
	if c.Sealed() {
		return c.Cipher.MatchesBlock(contents, e.sum(i))
	}
	return binary.LittleEndian.Uint64(e.sum(i)) == xxhash.Sum64(contents)
}

// OpenPage reports whether a stored page is the one that ref names, and if so turns it into its contents.
func (c Codec) OpenPage(ref tree.Ref, page []byte) bool {
	if c.Sealed() {
		return c.Cipher.OpenNamedPage(page, page, ref)
	}
	return ref.Matches(page)
}

// PageContents returns what a stored page holds, or nil if it cannot be a page.
func (c Codec) PageContents(stored []byte) []byte {
	if !c.Sealed() {
		return stored
	}
	return c.Cipher.OpenPage(stored)
}

// context ties a manifest to its pack.
func (p Pack) context() []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, p.Serial), uint64(p.Run))
}
