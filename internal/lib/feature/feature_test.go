package feature

import (
	"maps"
	"slices"
	"testing"

	"loris/internal/lib/wire"
)

func TestUnknownNamesTheFeaturesOfOneKind(t *testing.T) {
	found := Set{"old": Incompatible, "b": Incompatible, "a": Incompatible, "totals": ReadOnly, "note": Compatible}
	known := Set{"old": Incompatible}
	for kind, want := range map[Kind][]Name{Incompatible: {"a", "b"}, ReadOnly: {"totals"}, Compatible: {"note"}} {
		if got := found.Unknown(known, kind); !slices.Equal(got, want) {
			t.Errorf("kind %d: got %v, want %v", kind, got, want)
		}
	}
}

func TestDecodeRefusesBadFlags(t *testing.T) {
	for _, encoded := range []string{"\x01\x01a\x00", "\x01\x01a\x04", "\x01\x01\x1b\x01", "\x02\x01b\x01\x01a\x01", "\x02\x01a\x01\x01a\x01", "\x01\x00\x01", "\x01"} {
		r := wire.Read([]byte(encoded))
		Decode(&r)
		if r.Done("flags") == nil {
			t.Errorf("%q was taken", encoded)
		}
	}
}

func FuzzDecode(f *testing.F) {
	var seed wire.Writer
	Set{"twin-pages": Incompatible, "note": Compatible}.Encode(&seed)
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		r := wire.Read(encoded)
		s := Decode(&r)
		if r.Done("flags") != nil {
			return
		}
		var w wire.Writer
		s.Encode(&w)
		r = wire.Read(w)
		if again := Decode(&r); r.Done("flags") != nil || !maps.Equal(s, again) {
			t.Errorf("%v came back as %v", s, again)
		}
	})
}
