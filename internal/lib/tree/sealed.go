package tree

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

const (
	// SealLen is what a sealed page keeps free at its end.
	SealLen = 32
	// sealedRefLen is the length of a Ref in a sealed tree: A u64 | B u64 | tag.
	sealedRefLen = RefLen + 8
)

// Tag is what vouches for a sealed page, in place of a checksum.
type Tag [16]byte

// Sealer is a [Pager] that stores pages encrypted. Its Read returns them decrypted.
type Sealer interface {
	// Seal encrypts a page in place. The last [SealLen] bytes are its own to fill.
	Seal(page []byte) Tag
}

// Tag returns the tag of a sealed page.
func (r Ref) Tag() (tag Tag) {
	binary.LittleEndian.PutUint64(tag[:], r.Sum)
	binary.LittleEndian.PutUint64(tag[8:], r.TagEnd)
	return tag
}

// room returns how many bytes of entries fit a page.
func (t *Tree) room() int {
	if t.sealer != nil {
		return pageRoom - SealLen
	}
	return pageRoom
}

func (t *Tree) refLen() int {
	if t.sealer != nil {
		return sealedRefLen
	}
	return RefLen
}

// finish makes an encoded page ready for its storage, and has ref vouch for it.
func (t *Tree) finish(page []byte, ref *Ref) {
	if t.sealer == nil {
		ref.Sum = xxhash.Sum64(page)
		return
	}
	tag := t.sealer.Seal(page)
	ref.Sum, ref.TagEnd = binary.LittleEndian.Uint64(tag[:]), binary.LittleEndian.Uint64(tag[8:])
}

// put overwrites the value of a branch's entry.
func (r Ref) put(value []byte) {
	r.Append(value[:0])
	if len(value) == sealedRefLen {
		binary.LittleEndian.PutUint64(value[RefLen:], r.TagEnd)
	}
}
