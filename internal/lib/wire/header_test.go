package wire_test

import (
	"testing"

	"loris/file"
	"loris/internal/lib/wire"
)

func FuzzHeader(f *testing.F) {
	f.Add(wire.EncodeHeader(file.Info{Size: 5000, Blocks: 2}))
	f.Fuzz(func(t *testing.T, value []byte) {
		if info, err := wire.DecodeHeader(value); err == nil {
			if again, err := wire.DecodeHeader(wire.EncodeHeader(info)); err != nil || again != info {
				t.Fatalf("%+v became %+v, %v", info, again, err)
			}
		}
	})
}
