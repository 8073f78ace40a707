package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/physical"
)

func sampleHead() (Head, HeadID) {
	return Head{Version: physical.Format1, Pool: physical.PoolID{1}, Device: physical.DeviceID{2}, PoolName: "tank", Size: 1 << 20,
		Record: &physical.Record{Sequence: 3, Body: []byte("body")}}, HeadID{4, 5, 6}
}

func samplePack() (Pack, []Origin, []byte) {
	p, origins := Pack{7, 8}, []Origin{{file.ID{Volume: 1, Number: 2}, file.Span{Start: 300, End: 302}}}
	return p, origins, (Codec{}).Seal(p, make([]byte, 2*file.BlockSize), DataManifest(origins))
}

// resealed returns a head of two frames with the right checksum.
func resealed(frame []byte) []byte {
	frame = bytes.Clone(frame)
	if len(frame) >= headStart {
		binary.LittleEndian.PutUint64(frame[len(headMagic):], xxhash.Sum64(frame[headStart:]))
	}
	return slices.Concat(frame, frame)
}

// TestFormatStaysTheSame pins what stores already hold.
func TestFormatStaysTheSame(t *testing.T) {
	head, id := sampleHead()
	p, _, pack := samplePack()
	e := Extent{9, Address{p, 1}, Sums(file.Split(pack[:file.BlockSize])), false}
	all := slices.Concat(head.Encode(id), []byte(id.Name()), pack, []byte(p.Name(TreeA)),
		Root{tree.Ref{Place: e.Place(), Sum: 1}, 2, Totals{4, 3}, false}.Encode(), ExtentKey(file.ID{Volume: 1, Number: 2}, 9), e.Value(),
		TableKey(p), QueueKey(SmallWithGarbage, p), PackEntry{true, 4, 2, (Codec{}).PagePackLen(4)}.Value(), wire.EncodeHeader(file.Info{Size: 300, Blocks: 1}))
	if got := xxhash.Sum64(all); got != 0xac3bc24eda14f789 {
		t.Errorf("the samples have the checksum %#x", got)
	}
}

func TestHeadOutlivesAnyBadByte(t *testing.T) {
	want, id := sampleHead()
	for i := range want.Encode(id) {
		object := want.Encode(id)
		object[i] ^= 0x40
		if got, bad, err := DecodeHead(object, id); err != nil || bad != 1 || !reflect.DeepEqual(got, want) {
			t.Fatalf("with byte %d bad: %+v, %d, %v", i, got, bad, err)
		}
	}
	if _, _, err := DecodeHead(want.Encode(id), HeadID{4, 6, 6}); !errors.Is(err, file.ErrCorrupt) {
		t.Errorf("under another name: %v", err)
	}
}

func TestHeadOfALaterLoris(t *testing.T) {
	head, id := sampleHead()
	with := func(field int) []byte {
		object := head.Encode(id)
		frame := append(object[:len(object)/2], "more"...)
		frame[headStart+8*field] += 2
		return resealed(frame)
	}
	for _, field := range []int{0, 2} {
		if _, _, err := DecodeHead(with(field), id); !errors.Is(err, physical.ErrNewer) {
			t.Errorf("with field %d raised: %v", field, err)
		}
	}
	if got, _, err := DecodeHead(with(1), id); err != nil || !bytes.Equal(got.Encode(id), with(1)) {
		t.Errorf("a compatible feature is not kept: %v", err)
	}
}

func TestLongHead(t *testing.T) {
	want, id := sampleHead()
	want.Version = physical.Format2
	for _, length := range []int{stubLen - 120, stubLen - 100, physical.Format2.MaxRecordLen()} {
		want.Record.Body = bytes.Repeat([]byte{7}, length)
		object := want.Encode(id)
		// This is all that release 1 looks at before it refuses a head as newer.
		seen := object[:min(len(object), 128<<10)]
		if fields := unsealFrame(seen[:len(seen)/2]); fields == nil || binary.LittleEndian.Uint64(fields) != 2 || len(object) > MaxHeadLen {
			t.Errorf("with a record of %d bytes, release 1 does not see the version", length)
		}
		for _, i := range []int{20, len(object) / 2, len(object) - 1} {
			damaged := bytes.Clone(object)
			damaged[i]++
			if got, bad, err := DecodeHead(damaged, id); err != nil || bad != 1 || !reflect.DeepEqual(got, want) {
				t.Errorf("with byte %d of %d bad: %d, %v", i, len(object), bad, err)
			}
		}
	}
}

func TestManifestIsVouchedFor(t *testing.T) {
	p, want, pack := samplePack()
	if got, err := (Codec{}).Origins(p, pack, 2); err != nil || !slices.Equal(got, want) {
		t.Fatalf("Origins gave %v, %v", got, err)
	}
	for i := 2 * file.BlockSize; i < len(pack); i++ {
		damaged := bytes.Clone(pack)
		damaged[i]++
		if _, err := (Codec{}).Origins(p, damaged, 2); !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("with byte %d bad: %v", i, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	head, id := sampleHead()
	p, origins, _ := samplePack()
	f.Add([]byte(id.Name()), head.Encode(id)[:len(head.Encode(id))/2])
	head.Version, head.Features = physical.Format2, head.Features.With("note", feature.Compatible, []byte("hi"))
	f.Add([]byte(id.Name()), head.Encode(id)[:len(head.Encode(id))/2])
	f.Add([]byte(p.Name(Data)), DataManifest(origins))
	f.Add(ExtentKey(file.ID{}, 1), Extent{1, Address{p, 1}, make([]byte, 16), false}.Value())
	f.Add(TableKey(p), PackEntry{false, 4, 2, 20000}.Value())
	f.Add(QueueKey(1, p), []byte(Root{Serial: 1}.Encode()))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		ParseHead(string(key))
		ParsePack(string(key))
		(Codec{}).WholePages(p, value, PageBlocks)
		_, _, _ = DecodeHead(resealed(value), id)
		_, _, _ = DecodeFileKey(key)
		_, _ = DecodePackKey(key)
		_, _ = DecodeRoot(value)
		_, _ = (Codec{}).Origins(p, value, 0)
		_, _ = (Codec{}).Origins(p, (Codec{}).Seal(p, make([]byte, 2*file.BlockSize), value), 2)
		if s, err := DecodePackEntry(value); err == nil && (s.Grade() > Whole || s.Totals().Garbage >= s.Totals().Stored) {
			t.Errorf("%+v was accepted", s)
		}
		if e, err := (Codec{}).DecodeExtent(key, value); err == nil && !bytes.Equal(e.Within(file.Whole()).Value(), value) {
			t.Errorf("%+v does not encode as it was", e)
		}
	})
}
