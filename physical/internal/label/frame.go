package label

import (
	"encoding/binary"

	"loris/file"
	"loris/internal/lib/wire"
)

// A frame takes only the blocks that it needs, from the start of its slot.
//
//	0       8        16       24     40       56       64         72
//	| magic | xxhash | length | pool | device | serial | sequence | body | zeros |
const (
	frameMagic = "LORISREC"
	bodyAt     = 72

	// MaxBodyLen is the longest body that fits a slot.
	MaxBodyLen = int(SlotLen)*file.BlockSize - bodyAt
)

// Serial counts the records that one device has been given. It orders them
// where sequences cannot, as two checkpoints may bear the same one.
type Serial uint64

// Slot returns the slot that the record belongs in.
func (s Serial) Slot() int { return int(s % Slots) }

// Since returns how many records came after other, up to s. No value that a
// device may hold leaves the next one out of order.
func (s Serial) Since(other Serial) int64 { return int64(s - other) }

// Frame is a record as it lies in a slot.
type Frame struct {
	Owner
	Serial   Serial
	Sequence uint64
	Body     []byte
}

// Context returns what the seal of an encrypted body covers besides: the serial and the sequence.
func (f Frame) Context() []byte {
	var w wire.Writer
	w.U64(uint64(f.Serial))
	w.U64(f.Sequence)
	return w
}

// Encode returns the frame's blocks. Its body is at most MaxBodyLen long.
func (f Frame) Encode() []byte {
	w := make(wire.Writer, 0, bodyAt+len(f.Body))
	w.U64(uint64(len(f.Body)))
	f.put(&w)
	w.U64(uint64(f.Serial))
	w.U64(f.Sequence)
	w.Raw(f.Body)
	return seal(frameMagic, w)
}

// FrameLen returns how many blocks a frame claims to take, given the first, or
// 0 if that begins no frame.
func FrameLen(first []byte) file.Block {
	if !hasMagic(first, frameMagic) {
		return 0
	}
	length := binary.LittleEndian.Uint64(first[fieldsAt:])
	if length > uint64(MaxBodyLen) {
		return 0
	}
	return file.BlocksFor(bodyAt + int64(length))
}

// DecodeFrame reads exactly the blocks of a frame. The body shares their memory.
func DecodeFrame(blocks []byte) (Frame, error) {
	r := unseal(blocks, frameMagic)
	r.Require(FrameLen(blocks).Bytes() == int64(len(blocks)))
	length := int(r.U64())
	f := Frame{Owner: takeOwner(&r), Serial: Serial(r.U64()), Sequence: r.U64(), Body: r.Raw(length)}
	r.Raw(r.Len())
	if err := r.Done("the record"); err != nil {
		return Frame{}, err
	}
	return f, nil
}
