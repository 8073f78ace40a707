package usage

import (
	"math"

	"loris/internal/lib/wire"
)

// PutFraction writes a number that is not negative, as the bits of a float32.
func PutFraction(w *wire.Writer, v float64) {
	w.Uint(uint64(math.Float32bits(float32(min(max(0, v), math.MaxFloat32)))))
}

// TakeFraction reads what [PutFraction] wrote.
func TakeFraction(in *wire.Reader) float64 {
	// The bits of negative numbers, of infinity and of NaN all lie above the limit.
	return float64(math.Float32frombits(uint32(in.Uint(uint64(math.Float32bits(math.MaxFloat32))))))
}

// Put writes the traffic as four fractions.
func (t Traffic) Put(w *wire.Writer) {
	for _, v := range [...]float64{t.Read.Bytes, t.Read.Seeks, t.Write.Bytes, t.Write.Seeks} {
		PutFraction(w, v)
	}
}

// Take reads what [Traffic.Put] wrote.
func Take(in *wire.Reader) Traffic {
	return Traffic{Flow{TakeFraction(in), TakeFraction(in)}, Flow{TakeFraction(in), TakeFraction(in)}}
}
