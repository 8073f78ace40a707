package api

import (
	"strings"
	"testing"
)

func FuzzParseAddress(f *testing.F) {
	for _, text := range []string{"tank", " tank / home @ monday ", "tank@x", "tank/", "tank/a/b", "tank@a@b", "../x"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if err == nil && (a.Pool == "" || strings.ContainsAny(string(a.Pool)+a.Volume+a.Snapshot, "/@ \x00")) {
			t.Errorf("%q gives %+v", text, a)
		}
	})
}
