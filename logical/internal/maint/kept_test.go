package maint

import (
	"reflect"
	"testing"

	"loris/logical/internal/chunk"
)

func FuzzKept(f *testing.F) {
	cursor := newScrubCursor(99)
	cursor.phase, cursor.lanes[2].to = scrubChunks, chunk.ID{Stream: 50, Chunk: 3, Fork: 2}
	cursor.reached[3] = 12345
	f.Add(kept{paused, 1 << 30, cursor.encode()}.encode())
	f.Add("01")
	f.Fuzz(func(t *testing.T, text string) {
		k, err := decodeKept(text)
		if err != nil {
			return
		}
		if again, err := decodeKept(k.encode()); err != nil || !reflect.DeepEqual(again, k) {
			t.Errorf("%+v comes back as %+v, %v", k, again, err)
		}
		c, err := decodeScrubCursor(k.cursor)
		if err != nil {
			return
		}
		if again, err := decodeScrubCursor(c.encode()); err != nil || again != c {
			t.Errorf("%+v comes back as %+v, %v", c, again, err)
		}
	})
}
