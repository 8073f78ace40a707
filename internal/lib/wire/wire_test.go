package wire_test

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"testing"

	"loris/file"
	"loris/internal/lib/wire"
)

// record has a field of every kind.
type record struct {
	u8        uint8
	u64, uint uint64
	int, key  int64
	block     file.Block
	bool      bool
	raw, text string
	id, keyID file.ID
}

func (v record) encode() []byte {
	var w wire.Writer
	w.U8(v.u8)
	w.U64(v.u64)
	w.Uint(v.uint)
	w.Int(v.int)
	w.Block(v.block)
	w.Bool(v.bool)
	w.Bytes([]byte(v.raw))
	w.Text(v.text)
	w.ID(v.id)
	return wire.AppendKeyInt(wire.AppendKeyID(w, v.keyID), v.key)
}

func decode(b []byte) (record, error) {
	r := wire.Read(b)
	v := record{
		u8: r.U8(), u64: r.U64(), uint: r.Uint(math.MaxUint64), int: r.Int(math.MaxInt64), block: r.Block(), bool: r.Bool(),
		raw: string(r.Bytes()), text: r.Text(), id: r.ID(), keyID: r.KeyID(), key: r.KeyInt(math.MaxInt64),
	}
	return v, r.Done("a record")
}

func sample() record {
	return record{1, 2, 300, 4, 5, 6, true, "ab", "c", file.ID{Volume: 7, Number: 8}, file.ID{Volume: 9, Number: 10}}
}

func TestLayout(t *testing.T) {
	const want = "\x01" + "\x02\x00\x00\x00\x00\x00\x00\x00" + "\xac\x02" + "\x04\x06\x01" + "\x02ab\x01c" + "\x07\x08" +
		"\x00\x00\x00\x09\x00\x00\x00\x00\x00\x00\x00\x0a" + "\x00\x00\x00\x00\x00\x00\x00\x05"
	if got := sample().encode(); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRoundTrip(t *testing.T) {
	id := file.ID{Volume: math.MaxUint32, Number: math.MaxUint64}
	largest := record{255, math.MaxUint64, math.MaxUint64, math.MaxInt64, math.MaxInt64, file.MaxBlock, true, "\x00", "\xff", id, id}
	for _, want := range []record{{}, sample(), largest} {
		b := want.encode()
		if got, err := decode(b); got != want || err != nil {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}
		for n := range len(b) + 2 {
			if _, err := decode(append(b, 0)[:n]); n != len(b) && !errors.Is(err, file.ErrCorrupt) {
				t.Errorf("%d bytes of %d: got %v", n, len(b), err)
			}
		}
	}
}

func TestValuesOutOfRange(t *testing.T) {
	const huge = "\xff\xff\xff\xff\xff\xff\xff\xff\xff"
	for name, test := range map[string]struct {
		input string
		zero  func(*wire.Reader) bool
	}{
		"Uint":     {"\x06", func(r *wire.Reader) bool { return r.Uint(5) == 0 }},
		"Overflow": {huge + "\x02", func(r *wire.Reader) bool { return r.Uint(math.MaxUint64) == 0 }},
		"Int":      {huge + "\x01", func(r *wire.Reader) bool { return r.Int(math.MaxInt64) == 0 }},
		"Block":    {huge[:7] + "\x01", func(r *wire.Reader) bool { return r.Block() == 0 }},
		"Bool":     {"\x02", func(r *wire.Reader) bool { return !r.Bool() }},
		"Bytes":    {huge + "\x01", func(r *wire.Reader) bool { return r.Bytes() == nil }},
		"Raw":      {"a", func(r *wire.Reader) bool { return r.Raw(-1) == nil }},
		"Volume":   {huge[:4] + "\x10\x01", func(r *wire.Reader) bool { return r.ID() == file.ID{} }},
		"KeyInt":   {huge[:8], func(r *wire.Reader) bool { return r.KeyInt(math.MaxInt64) == 0 }},
	} {
		r := wire.Read([]byte(test.input + "\x07"))
		if !test.zero(&r) || r.U8() != 0 || r.Len() != 0 || !errors.Is(r.Done(name), file.ErrCorrupt) {
			t.Errorf("%s: the damage went unnoticed", name)
		}
	}
}

func TestAppendingToRawSparesInput(t *testing.T) {
	r := wire.Read([]byte("ab"))
	if _ = append(r.Raw(1), 'x'); r.U8() != 'b' {
		t.Error("the input was overwritten")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(sample().encode())
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, b []byte) {
		v, err := decode(b)
		if v.int < 0 || v.key < 0 || v.block < 0 || v.block > file.MaxBlock || err != nil && !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("got %+v, %v", v, err)
		}
		if again, err := decode(v.encode()); again != v || err != nil {
			t.Errorf("%+v comes back as %+v, %v", v, again, err)
		}
	})
}

func FuzzKeysSortAsValues(f *testing.F) {
	f.Add(uint32(1), uint32(256), uint64(2), uint64(1), uint32(0), uint32(0))
	f.Add(uint32(1), uint32(1), uint64(256), uint64(1), uint32(0), uint32(1))
	f.Add(uint32(1), uint32(1), uint64(1), uint64(1), uint32(256), uint32(1))
	f.Fuzz(func(t *testing.T, volumeA, volumeB uint32, numberA, numberB uint64, a, b uint32) {
		idA := file.ID{Volume: file.VolumeID(volumeA), Number: file.Number(numberA)}
		idB := file.ID{Volume: file.VolumeID(volumeB), Number: file.Number(numberB)}
		keyA, keyB := wire.AppendKeyInt(wire.AppendKeyID(nil, idA), int64(a)), wire.AppendKeyInt(wire.AppendKeyID(nil, idB), int64(b))
		if bytes.Compare(keyA, keyB) != cmp.Or(idA.Compare(idB), cmp.Compare(a, b)) {
			t.Errorf("%x and %x sort wrongly", keyA, keyB)
		}
	})
}
