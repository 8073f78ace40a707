package naming

import (
	"errors"

	"loris/file"
	"loris/internal/lib/wire"
)

// A long value may outgrow an attribute, so it is cut into chunks:
//
//	under its key         length varint | the first chunk
//	under chunkKey(1...)  each later chunk
//
// Every chunk but the last has chunkLen bytes.
const (
	maxLongLen = 64 << 10
	chunkLen   = file.MaxValueLen - 3 // leaves room for the length
)

// laterChunks counts the chunks of a value beyond the first.
func laterChunks(length int) int { return max(0, length-1) / chunkLen }

func chunkOf(value []byte, index int) []byte {
	return value[index*chunkLen : min(len(value), (index+1)*chunkLen)]
}

func encodeHead(value []byte) []byte {
	var w wire.Writer
	w.Int(int64(len(value)))
	w.Raw(chunkOf(value, 0))
	return w
}

func decodeHead(head []byte) (length int, first []byte, err error) {
	r := wire.Read(head)
	length = int(r.Int(maxLongLen))
	first = r.Raw(min(length, chunkLen))
	return length, first, r.Done("a long value")
}

// head returns the length and first chunk of a long value, or [file.ErrNoAttr].
func (t tree) head(n file.Number, key file.Key) (length int, first []byte, err error) {
	head, err := t.store.GetAttr(t.id(n), key)
	if err != nil {
		return 0, nil, err
	}
	length, first, err = decodeHead(head)
	return length, first, t.about(n, err)
}

// long returns a long value, or [file.ErrNoAttr]. It must not be modified.
func (t tree) long(n file.Number, key file.Key) ([]byte, error) {
	length, first, err := t.head(n, key)
	if err != nil || len(first) == length {
		return first, err
	}
	value := append(make([]byte, 0, length), first...)
	for i := 1; i <= laterChunks(length); i++ {
		chunk, err := t.store.GetAttr(t.id(n), chunkKey(key, i))
		if err != nil && !errors.Is(err, file.ErrNoAttr) {
			return nil, err
		}
		if len(chunk) != min(chunkLen, length-len(value)) {
			return nil, t.damaged(n, "a chunk of a long value is missing or has the wrong length")
		}
		value = append(value, chunk...)
	}
	return value, nil
}

// setLong stores a long value in place of one of oldLen bytes.
func (t *tx) setLong(n file.Number, key file.Key, value []byte, oldLen int) {
	t.op.SetAttr(t.id(n), key, encodeHead(value))
	for i := 1; i <= laterChunks(len(value)); i++ {
		t.op.SetAttr(t.id(n), chunkKey(key, i), chunkOf(value, i))
	}
	t.trimLong(n, key, len(value), oldLen)
}

func (t *tx) removeLong(n file.Number, key file.Key, oldLen int) {
	t.op.RemoveAttr(t.id(n), key)
	t.trimLong(n, key, 0, oldLen)
}

func (t *tx) trimLong(n file.Number, key file.Key, newLen, oldLen int) {
	for i := laterChunks(newLen) + 1; i <= laterChunks(oldLen); i++ {
		t.op.RemoveAttr(t.id(n), chunkKey(key, i))
	}
}
