package core

import (
	"fmt"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/physical"
	"loris/physical/internal/space"
)

// A root, in varints where no width is given:
//
//	version u8 | layout u8 | size | tree's Ref (24 bytes) | used blocks | clock |
//	pages | lone pages | cursor | xxhash of all before u64
//
// That of an encrypted module has version 2, and its Ref has 32 bytes.
type root struct {
	sealed           bool
	layout           uint8
	size             file.Block
	tree             tree.Ref
	totals           space.Totals
	pages, lonePages int64
	cursor           space.Addr
}

const (
	rootVersion   = 1
	sealedVersion = 2
)

func (r root) encode() physical.Root {
	w := wire.Writer{rootVersion, r.layout}
	w.Block(r.size)
	w = r.tree.Append(w)
	if r.sealed {
		w[0] = sealedVersion
		w.U64(r.tree.TagEnd)
	}
	w.Block(r.totals.Used)
	w.Block(r.totals.Clock)
	w.Int(r.pages)
	w.Int(r.lonePages)
	w.Int(int64(r.cursor))
	w.U64(xxhash.Sum64(w))
	return physical.Root(w)
}

func decodeRoot(b physical.Root) (r root, err error) {
	in, trailer := wire.Read(b[:max(0, len(b)-sumLen)]), wire.Read(b[max(0, len(b)-sumLen):])
	in.Require(trailer.U64() == xxhash.Sum64(b[:in.Len()]))
	version := in.U8()
	if version > sealedVersion {
		return root{}, fmt.Errorf("the module was %w", physical.ErrNewer)
	}
	in.Require(version >= rootVersion)
	r.sealed = version == sealedVersion
	r.layout = in.U8()
	size := in.Int(maxBlocks)
	r.size = file.Block(size)
	r.tree = tree.TakeRef(&in)
	if r.sealed {
		r.tree.TagEnd = in.U64()
	}
	r.totals = space.Totals{Used: file.Block(in.Int(size)), Clock: file.Block(in.Int(space.MaxClock))}
	r.pages = in.Int(size)
	r.lonePages = in.Int(r.pages)
	r.cursor = space.Addr(in.Int(size))
	return r, in.Done("the root")
}
