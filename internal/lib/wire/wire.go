package wire

import (
	"encoding/binary"
	"fmt"

	"loris/file"
)

// Writer appends fields to a buffer.
type Writer []byte

// U8 appends one byte.
func (w *Writer) U8(v uint8) { *w = append(*w, v) }

// U64 appends eight bytes.
func (w *Writer) U64(v uint64) { *w = binary.LittleEndian.AppendUint64(*w, v) }

// Uint appends a varint.
func (w *Writer) Uint(v uint64) { *w = binary.AppendUvarint(*w, v) }

// Int appends a value that is not negative, as a varint.
func (w *Writer) Int(v int64) { w.Uint(uint64(v)) }

// Block appends a block index or count.
func (w *Writer) Block(v file.Block) { w.Int(int64(v)) }

// Bool appends one byte.
func (w *Writer) Bool(v bool) {
	if v {
		w.U8(1)
	} else {
		w.U8(0)
	}
}

// Raw appends bytes with no length.
func (w *Writer) Raw(v []byte) { *w = append(*w, v...) }

// Bytes appends a length and bytes.
func (w *Writer) Bytes(v []byte) {
	w.Uint(uint64(len(v)))
	w.Raw(v)
}

// Text appends a length and a string.
func (w *Writer) Text(v string) {
	w.Uint(uint64(len(v)))
	*w = append(*w, v...)
}

// ID appends a file's ID.
func (w *Writer) ID(id file.ID) {
	w.Uint(uint64(id.Volume))
	w.Uint(uint64(id.Number))
}

// Reader takes fields from untrusted bytes. After a field that is cut short or
// out of range, it returns zeros, and Done reports the damage.
type Reader struct {
	rest []byte
	bad  bool
}

// Read returns a reader of b.
func Read(b []byte) Reader { return Reader{rest: b} }

// Require marks the input as damaged unless ok.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.bad, r.rest = true, nil
	}
}

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Done returns an error that names what, if it was damaged or bytes are left.
func (r *Reader) Done(what string) error {
	if r.bad || len(r.rest) > 0 {
		return fmt.Errorf("%s is %w", what, file.ErrCorrupt)
	}
	return nil
}

// Raw takes n bytes, which share the input's memory.
func (r *Reader) Raw(n int) []byte {
	if r.Require(n >= 0 && n <= len(r.rest)); r.bad {
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// U8 takes one byte.
func (r *Reader) U8() uint8 {
	if b := r.Raw(1); b != nil {
		return b[0]
	}
	return 0
}

// U64 takes eight bytes.
func (r *Reader) U64() uint64 {
	if b := r.Raw(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Uint takes a varint of at most limit.
func (r *Reader) Uint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if r.Require(n > 0 && v <= limit); r.bad {
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Int takes a varint of at most limit.
func (r *Reader) Int(limit int64) int64 {
	r.Require(limit >= 0)
	return int64(r.Uint(uint64(limit)))
}

// Block takes a block index or count.
func (r *Reader) Block() file.Block { return file.Block(r.Int(int64(file.MaxBlock))) }

// Bool takes one byte.
func (r *Reader) Bool() bool { return r.Uint(1) == 1 }

// Bytes takes a length and bytes, which share the input's memory.
func (r *Reader) Bytes() []byte { return r.Raw(int(r.Int(int64(len(r.rest))))) }

// Text takes a length and a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// ID takes a file's ID.
func (r *Reader) ID() file.ID {
	return file.ID{Volume: file.VolumeID(r.Uint(1<<32 - 1)), Number: file.Number(r.Uint(1<<64 - 1))}
}

// IDLen is the length of an ID in a key.
const IDLen = 12

// AppendKeyID appends an ID to a key, so that keys sort as IDs do.
func AppendKeyID(key []byte, id file.ID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(key, uint32(id.Volume)), uint64(id.Number))
}

// KeyID takes an ID that AppendKeyID wrote.
func (r *Reader) KeyID() file.ID {
	b := r.Raw(IDLen)
	if b == nil {
		return file.ID{}
	}
	return file.ID{Volume: file.VolumeID(binary.BigEndian.Uint32(b)), Number: file.Number(binary.BigEndian.Uint64(b[4:]))}
}

// AppendKeyInt appends a value that is not negative to a key, so that keys
// sort by it.
func AppendKeyInt(key []byte, v int64) []byte { return binary.BigEndian.AppendUint64(key, uint64(v)) }

// KeyInt takes a value of at most limit that AppendKeyInt wrote.
func (r *Reader) KeyInt(limit int64) int64 {
	b := r.Raw(8)
	if r.Require(b != nil && limit >= 0 && binary.BigEndian.Uint64(b) <= uint64(limit)); r.bad {
		return 0
	}
	return int64(binary.BigEndian.Uint64(b))
}
