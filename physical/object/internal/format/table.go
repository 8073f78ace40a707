package format

import (
	"encoding/binary"

	"loris/file"
	"loris/internal/lib/wire"
)

// PackEntry is a pack's entry in the table. The zero PackEntry is that of no pack.
type PackEntry struct {
	Pages        bool // it holds pages of the tree, and has two copies
	Blocks, Live file.Block
	Length       int64 // of each of its objects
}

// Totals returns the pack's part in the table's totals.
func (s PackEntry) Totals() Totals {
	copies := file.Block(1)
	if s.Pages {
		copies = 2
	}
	return Totals{copies * file.BlocksFor(s.Length), copies * (s.Blocks - s.Live)}
}

// Value returns the value of the pack's entry. Its length is fixed, so that the
// tree can count its own pages in it.
func (s PackEntry) Value() []byte {
	var w wire.Writer
	w.Bool(s.Pages)
	w.U64(uint64(s.Blocks))
	w.U64(uint64(s.Live))
	w.U64(uint64(s.Length))
	return w
}

// DecodePackEntry is the inverse of [PackEntry.Value].
func DecodePackEntry(value []byte) (PackEntry, error) {
	r := wire.Read(value)
	s := PackEntry{r.Bool(), file.Block(r.U64()), file.Block(r.U64()), int64(r.U64())}
	r.Require(0 < s.Live && s.Live <= s.Blocks && s.Blocks <= MaxPackBlocks && (!s.Pages || s.Blocks%PageBlocks == 0) &&
		s.Length > s.Blocks.Bytes() && s.Length <= 2*s.Blocks.Bytes())
	return s, r.Done("a pack's entry")
}

// Grade orders the packs in the queue for cleaning, the most rewarding first.
type Grade byte

// A pack of a mebibyte or more is graded by how many sixteenths of it are live. It comes
// before SmallWithGarbage if less than half is live, and otherwise after it.
const (
	SmallWithGarbage Grade = 8  // a smaller pack with garbage
	Small            Grade = 17 // a smaller pack without
	Whole            Grade = 18 // any other, which is not in the queue

	smallBlocks = 256
)

// Grade returns the pack's grade.
func (s PackEntry) Grade() Grade {
	switch {
	case s.Live == 0:
		return Whole
	case s.Blocks < smallBlocks && s.Live < s.Blocks:
		return SmallWithGarbage
	case s.Blocks < smallBlocks:
		return Small
	case s.Live == s.Blocks:
		return Whole
	case 2*s.Live < s.Blocks:
		return Grade(16 * s.Live / s.Blocks)
	}
	return Grade(16*s.Live/s.Blocks) + 1
}

func (p Pack) appendKey(key ...byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(key, p.Serial), uint64(p.Run))
}

// TableKey returns the key of a pack's entry in the table.
func TableKey(p Pack) []byte { return p.appendKey(TableTag) }

// QueueKey returns the key of a pack's entry in the queue, whose value is empty.
func QueueKey(g Grade, p Pack) []byte { return p.appendKey(QueueTag, byte(g)) }

// DecodePackKey returns the pack in a key of the table or the queue.
func DecodePackKey(key []byte) (Pack, error) {
	r := wire.Read(key)
	if r.U8() == QueueTag {
		r.U8()
	}
	p := Pack{Serial: uint64(r.KeyInt(MaxSerial))}
	if run := r.Raw(8); run != nil {
		p.Run = Run(binary.BigEndian.Uint64(run))
	}
	return p, r.Done("a pack's key")
}
