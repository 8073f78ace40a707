package core

import (
	"fmt"
	"math"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

// The keys that follow the space map's. Their numbers are big-endian.
//
//	mark           3 | ID | first block u64
//	header         4 | ID | 0
//	attribute      4 | ID | 1 | name
//	extent         4 | ID | 2 | first block u64
//	shared extent  5 | first block u64
//	reverse        6 | address u64
const (
	markTag = space.FirstFreeTag + iota
	fileTag
	sharedTag
	reverseTag
)

const (
	headerPart = iota
	attrPart
	extentPart
)

const fileKeyLen = 1 + wire.IDLen + 1

func idKey(tag byte, id file.ID) []byte {
	return wire.AppendKeyID(append(make([]byte, 0, fileKeyLen+8), tag), id)
}

func fileKey(id file.ID, part byte) []byte { return append(idKey(fileTag, id), part) }

func attrKey(id file.ID, name file.Key) []byte { return append(fileKey(id, attrPart), name...) }

func markKey(id file.ID, first file.Block) []byte {
	return wire.AppendKeyInt(idKey(markTag, id), int64(first))
}

func reverseKey(at space.Addr) []byte {
	return wire.AppendKeyInt(append(make([]byte, 0, 9), reverseTag), int64(at))
}

// owner is what has extents: a file, or the hidden file of shared blocks.
type owner struct {
	id     file.ID
	shared bool
}

func sharedFile() owner { return owner{shared: true} }

func (o owner) extentKey(first file.Block) []byte {
	if o.shared {
		return wire.AppendKeyInt(append(make([]byte, 0, 9), sharedTag), int64(first))
	}
	return wire.AppendKeyInt(fileKey(o.id, extentPart), int64(first))
}

func (o owner) String() string {
	if o.shared {
		return "the shared blocks"
	}
	return "file " + o.id.String()
}

// key is a decoded key. Its tag and part say which fields are set.
type key struct {
	tag, part byte
	owner     owner
	name      []byte
	first     file.Block
	addr      space.Addr
}

func (k key) isExtent() bool { return k.tag == sharedTag || k.tag == fileTag && k.part == extentPart }

func decodeKey(b []byte) (k key, err error) {
	r := wire.Read(b)
	switch k.tag = r.U8(); k.tag {
	case markTag, fileTag:
		k.owner.id = r.KeyID()
		if k.tag == fileTag {
			k.part = r.U8()
			r.Require(k.part <= extentPart)
		}
	case sharedTag:
		k.owner.shared = true
	case reverseTag:
		k.addr = space.Addr(r.KeyInt(maxBlocks - 1))
	default:
		r.Require(false)
	}
	if k.isExtent() || k.tag == markTag {
		k.first = file.Block(r.KeyInt(int64(file.MaxBlock - 1)))
	}
	if k.part == attrPart {
		k.name = r.Raw(min(r.Len(), file.MaxKeyLen))
	}
	return k, r.Done("a key")
}

// A header's value:
//
//	size varint | blocks varint
func encodeHeader(info file.Info) []byte {
	w := make(wire.Writer, 0, 16)
	w.Int(info.Size)
	w.Block(info.Blocks)
	return w
}

func decodeHeader(value []byte) (file.Info, error) {
	r := wire.Read(value)
	info := file.Info{Size: r.Int(file.MaxSize), Blocks: r.Block()}
	return info, r.Done("a file's header")
}

// backRef is an entry of the reverse map: the direct extent that begins at an
// address. Its value, in varints:
//
//	0 | volume | number | first block | blocks     of a file
//	1 | first block | blocks                       of the shared file
type backRef struct {
	owner owner
	span  file.Span
}

func (b backRef) encode() []byte {
	w := make(wire.Writer, 0, 32)
	if w.Bool(b.owner.shared); !b.owner.shared {
		w.ID(b.owner.id)
	}
	w.Block(b.span.Start)
	w.Block(b.span.Len())
	return w
}

func decodeBackRef(value []byte) (b backRef, err error) {
	r := wire.Read(value)
	if b.owner.shared = r.Bool(); !b.owner.shared {
		b.owner.id = r.ID()
	}
	b.span.Start = r.Block()
	b.span.End = b.span.Start + file.Block(r.Int(maxDirect))
	r.Require(!b.span.Empty() && b.span.End <= file.MaxBlock)
	return b, r.Done("an entry of the reverse map")
}

// lastNumber is the greatest number that a key can hold.
const lastNumber = file.Number(math.MaxUint64)

func notFound(id file.ID) error { return fmt.Errorf("%v: %w", id, file.ErrNotFound) }
