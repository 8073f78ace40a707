package core

import (
	"fmt"
	"math"
	"math/bits"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

// The keys that follow the space map's. A number is its length in one byte, then
// that many bytes, big-endian and without leading zeros, so that keys are short
// and sort by their numbers. An ID is two: its volume and its number.
//
//	mark       3 | ID | first block
//	header     4 | ID | 0
//	attribute  4 | ID | 1 | name
//	extent     4 | ID | 2 | first block
//	reverse    5 | address
const (
	markTag = space.FirstFreeTag + iota
	fileTag
	reverseTag
)

const (
	headerPart = iota
	attrPart
	extentPart
)

// keyRoom is enough for most keys.
const keyRoom = 32

func appendNumber(key []byte, v uint64) []byte {
	n := (bits.Len64(v) + 7) / 8
	key = append(key, byte(n))
	for i := n - 1; i >= 0; i-- {
		key = append(key, byte(v>>(8*i)))
	}
	return key
}

func takeNumber(r *wire.Reader, limit uint64) (v uint64) {
	digits := r.Raw(int(r.U8()))
	for _, digit := range digits {
		v = v<<8 | uint64(digit)
	}
	if v > limit || len(digits) != (bits.Len64(v)+7)/8 {
		r.Require(false)
		return 0
	}
	return v
}

func numberKey(tag byte, v uint64) []byte {
	return appendNumber(append(make([]byte, 0, keyRoom), tag), v)
}

func volumeKey(tag byte, volume file.VolumeID) []byte { return numberKey(tag, uint64(volume)) }

func idKey(tag byte, id file.ID) []byte {
	return appendNumber(volumeKey(tag, id.Volume), uint64(id.Number))
}

func fileKey(id file.ID, part byte) []byte { return append(idKey(fileTag, id), part) }

func attrKey(id file.ID, name file.Key) []byte { return append(fileKey(id, attrPart), name...) }

func extentKey(id file.ID, first file.Block) []byte {
	return appendNumber(fileKey(id, extentPart), uint64(first))
}

func markKey(id file.ID, first file.Block) []byte {
	return appendNumber(idKey(markTag, id), uint64(first))
}

func reverseKey(at space.Addr) []byte {
	return numberKey(reverseTag, uint64(at))
}

// key is a decoded key. Its tag and part say which fields are set.
type key struct {
	tag, part byte
	file      file.ID
	name      []byte
	first     file.Block
	addr      space.Addr
}

func (k key) isExtent() bool { return k.tag == fileTag && k.part == extentPart }

func decodeKey(b []byte) (k key, err error) {
	r := wire.Read(b)
	k.tag = r.U8()
	switch k.tag {
	case markTag, fileTag:
		k.file.Volume = file.VolumeID(takeNumber(&r, math.MaxUint32))
		k.file.Number = file.Number(takeNumber(&r, math.MaxUint64))
		if k.tag == fileTag {
			k.part = r.U8()
			r.Require(k.part <= extentPart)
		}
	case reverseTag:
		k.addr = space.Addr(takeNumber(&r, maxBlocks-1))
	default:
		r.Require(false)
	}
	if k.isExtent() || k.tag == markTag {
		k.first = file.Block(takeNumber(&r, uint64(file.MaxBlock-1)))
	}
	if k.part == attrPart {
		k.name = r.Raw(min(r.Len(), file.MaxKeyLen))
	}
	return k, r.Done("a key")
}

// notFound is made twice for each new file, so its text waits until it is wanted.
type notFound file.ID

func (e notFound) Error() string { return fmt.Sprintf("%v: %v", file.ID(e), file.ErrNotFound) }
func (notFound) Unwrap() error   { return file.ErrNotFound }
