package core

import (
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical"
)

func FuzzRoot(f *testing.F) {
	seed := root{layout: 1, size: 1000, pages: 3, lonePages: 1, cursor: 7}.encode()
	f.Add([]byte(seed[:len(seed)-sumLen]))
	seed = root{sealed: true, layout: 2, size: 1000}.encode()
	f.Add([]byte(seed[:len(seed)-sumLen]))
	f.Fuzz(func(t *testing.T, b []byte) {
		_, _ = decodeRoot(b)
		signed := wire.Writer(b)
		signed.U64(xxhash.Sum64(b))
		if r, err := decodeRoot(physical.Root(signed)); err == nil {
			if again, err := decodeRoot(r.encode()); err != nil || again != r || len(r.encode()) > physical.MaxRootLen {
				t.Fatalf("%+v became %+v, %v", r, again, err)
			}
		}
	})
}

func FuzzExtent(f *testing.F) {
	const size = 1000
	id, span := file.ID{Volume: 1, Number: 2}, file.Span{Start: 5, End: 7}
	f.Add(extentKey(id, 5), extent{Span: span, addr: 9, sums: make([]byte, 2*sumLen)}.encode())
	f.Add(attrKey(id, "name"), []byte{})
	f.Add(markKey(id, 0), []byte{})
	f.Add(reverseKey(4), []byte{})
	f.Fuzz(func(t *testing.T, rawKey, value []byte) {
		k, err := decodeKey(rawKey)
		if err != nil {
			return
		}
		if e, err := decodeExtent(k, value, size, sumLen); err == nil {
			again, err := decodeExtent(k, e.clip(file.Whole()).encode(), size, sumLen)
			if err != nil || !again.equal(e) || e.Run().End > size {
				t.Fatalf("%+v became %+v, %v", e, again, err)
			}
		}
	})
}

func FuzzBackRef(f *testing.F) {
	f.Add(backRef{file.ID{Volume: 1, Number: 2}, file.Span{Start: 3, End: 4}}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if ref, err := decodeBackRef(value); err == nil {
			if again, err := decodeBackRef(ref.encode()); err != nil || again != ref {
				t.Fatalf("%+v became %+v, %v", ref, again, err)
			}
		}
	})
}
