package stream

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/cespare/xxhash/v2"

	"loris/internal/lib/wire"
)

// The ways in which a stream can be unfit.
var (
	ErrEmpty     = errors.New("there is no stream in the input")
	ErrNotStream = errors.New("the input is not a Loris stream")
	ErrNewer     = errors.New("the stream comes from a newer Loris")
	ErrCutShort  = errors.New("the stream is cut short")
	ErrDamaged   = errors.New("the stream is damaged")
	// ErrInvalid means that the stream has arrived as it was written, but makes no sense.
	ErrInvalid = errors.New("the stream is invalid")
)

const (
	magic   = "LORISSND"
	version = 1

	// A guarded word is a u32 and its CRC-32C. So damage to a version or a length is
	// never taken for a newer stream, or for one that is cut short.
	guardedLen = 8
	sumLen     = 8
	maxBody    = MaxData + binary.MaxVarintLen64
	bufferSize = 128 << 10
)

func guard(word []byte) uint32 { return crc32.Checksum(word, crc32.MakeTable(crc32.Castagnoli)) }

func appendGuarded(b []byte, word uint32) []byte {
	b = binary.LittleEndian.AppendUint32(b, word)
	return binary.LittleEndian.AppendUint32(b, guard(b[len(b)-4:]))
}

// chain returns the checksum of a frame, which covers the frames before it too.
func chain(previous uint64, parts ...[]byte) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(previous)
	for _, part := range parts {
		_, _ = digest.Write(part) // it cannot fail
	}
	return digest.Sum64()
}

// Writer writes streams, one after another.
type Writer struct {
	out        *bufio.Writer
	sum        uint64
	head, body wire.Writer
}

// NewWriter returns a writer to out.
func NewWriter(out io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(out, bufferSize)} }

// Begin begins a stream. It flushes, so that a receiver can refuse the stream at once.
func (w *Writer) Begin(h Header) error {
	if _, err := w.out.Write(appendGuarded([]byte(magic), version)); err != nil {
		return err
	}
	w.sum, w.body = 0, w.body[:0]
	h.encode(&w.body)
	if err := w.frame(kindHeader, w.body, nil); err != nil {
		return err
	}
	return w.out.Flush()
}

// Write adds a record.
func (w *Writer) Write(record Record) error {
	w.body = w.body[:0]
	k := record.encode(&w.body)
	data, _ := record.(Data)
	return w.frame(k, w.body, data.Bytes)
}

// End ends the stream, and flushes.
func (w *Writer) End() error {
	if err := w.frame(kindEnd, nil, nil); err != nil {
		return err
	}
	return w.out.Flush()
}

func (w *Writer) frame(k kind, fields, data []byte) error {
	w.head = appendGuarded(w.head[:0], uint32(len(fields)+len(data))<<8|uint32(k))
	w.sum = chain(w.sum, w.head, fields, data)
	w.head.U64(w.sum)
	for _, part := range [...][]byte{w.head[:guardedLen], fields, data, w.head[guardedLen:]} {
		if _, err := w.out.Write(part); err != nil {
			return err
		}
	}
	return nil
}

// Reader reads streams, one after another.
type Reader struct {
	in     *bufio.Reader
	offset int64 // of the next byte
	sum    uint64
	head   [guardedLen]byte
	body   []byte
}

// NewReader returns a reader of in.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(in, bufferSize)} }

// Offset returns how many bytes have been read.
func (r *Reader) Offset() int64 { return r.offset }

// Begin reads the header of a stream. It returns [ErrEmpty] at the end of the input.
func (r *Reader) Begin() (Header, error) {
	start, err := r.in.Peek(len(magic))
	switch {
	case len(start) == 0 && errors.Is(err, io.EOF):
		return Header{}, ErrEmpty
	case !bytes.HasPrefix([]byte(magic), start):
		return Header{}, fmt.Errorf("%w, or is damaged, at byte %d", ErrNotStream, r.offset)
	}
	if err := r.fill(make([]byte, len(magic))); err != nil {
		return Header{}, err
	}
	found, err := r.guarded()
	if err != nil {
		return Header{}, err
	}
	if found != version {
		return Header{}, fmt.Errorf("%w: it has version %d, and this Loris reads version %d", ErrNewer, found, version)
	}
	r.sum = 0
	k, fields, err := r.frame()
	if err != nil {
		return Header{}, err
	}
	h := decodeHeader(&fields)
	if k != kindHeader || fields.Done("") != nil {
		return Header{}, fmt.Errorf("%w: its header is malformed", ErrInvalid)
	}
	return h, nil
}

// Next returns the next record, or [io.EOF] once the stream has ended as it should. The
// bytes of a [Data] are valid until the next call.
func (r *Reader) Next() (Record, error) {
	start := r.offset
	k, fields, err := r.frame()
	if err != nil {
		return nil, err
	}
	if k > kindEnd {
		return nil, fmt.Errorf("%w: it has a record of the unknown kind %d", ErrNewer, k)
	}
	record := decodeRecord(k, &fields)
	switch {
	case fields.Done("") != nil, record == nil && k != kindEnd:
		return nil, fmt.Errorf("%w: the record at byte %d is malformed", ErrInvalid, start)
	case k == kindEnd:
		return nil, io.EOF
	}
	return record, nil
}

func (r *Reader) frame() (kind, wire.Reader, error) {
	start := r.offset
	word, err := r.guarded()
	if err != nil {
		return 0, wire.Reader{}, err
	}
	length := int(word >> 8)
	if length > maxBody {
		return 0, wire.Reader{}, fmt.Errorf("%w: the record at byte %d is too long", ErrInvalid, start)
	}
	if cap(r.body) < length+sumLen {
		r.body = make([]byte, min(2*length, maxBody)+sumLen)
	}
	r.body = r.body[:length+sumLen]
	if err := r.fill(r.body); err != nil {
		return 0, wire.Reader{}, err
	}
	r.sum = chain(r.sum, r.head[:], r.body[:length])
	if r.sum != binary.LittleEndian.Uint64(r.body[length:]) {
		return 0, wire.Reader{}, r.damagedFrom(start)
	}
	return kind(word), wire.Read(r.body[:length]), nil
}

func (r *Reader) guarded() (uint32, error) {
	start := r.offset
	if err := r.fill(r.head[:]); err != nil {
		return 0, err
	}
	if guard(r.head[:4]) != binary.LittleEndian.Uint32(r.head[4:]) {
		return 0, r.damagedFrom(start)
	}
	return binary.LittleEndian.Uint32(r.head[:]), nil
}

func (r *Reader) damagedFrom(start int64) error {
	return fmt.Errorf("%w between bytes %d and %d", ErrDamaged, start, r.offset)
}

func (r *Reader) fill(b []byte) error {
	n, err := io.ReadFull(r.in, b)
	r.offset += int64(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w after %d bytes", ErrCutShort, r.offset)
	}
	return err
}
