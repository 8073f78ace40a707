package server

import (
	"testing"

	"loris/logical"
)

func TestALargeCacheHoldsMoreMetadataWithinItsSize(t *testing.T) {
	for size, want := range map[int64]cacheParts{
		8 << 20:   {8 << 20, logical.DefaultMetadataCache},
		256 << 20: {256 << 20, logical.DefaultMetadataCache},
		8 << 30:   {6208 << 20, logical.DefaultMetadataCache + 1488<<20},
	} {
		if got := divideCache(size); got != want {
			t.Errorf("%d bytes are divided into %+v, not %+v", size, got, want)
		}
	}
}
