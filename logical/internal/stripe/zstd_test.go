package stripe

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"loris/file"
)

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestWhatShrinksComesBack(t *testing.T) {
	var p compressor
	for n := 2; n <= 16; n++ {
		plain := append(noise((n-2)*file.BlockSize), bytes.Repeat([]byte("ab"), file.BlockSize)...)
		compressed, got := p.compress(file.Split(plain)), make([]byte, len(plain))
		if err := p.decompress(compressed, file.Split(got)); err != nil || len(compressed) != n-1 || !bytes.Equal(got, plain) {
			t.Errorf("%d blocks became %d: %v", n, len(compressed), err)
		}
		if err := p.decompress(compressed, make([][]byte, n-1)); !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("%d blocks were taken for one fewer: %v", n, err)
		}
		if compressed := p.compress(file.Split(noise(n * file.BlockSize))); compressed != nil {
			t.Errorf("%d blocks of noise became %d", n, len(compressed))
		}
	}
}

func FuzzDecompress(f *testing.F) {
	var p compressor
	f.Add(bytes.TrimRight(p.compress(file.Split(make([]byte, 3*file.BlockSize)))[0], "\x00"))
	f.Fuzz(func(t *testing.T, compressed []byte) {
		block := make([]byte, file.BlockSize)
		copy(block, compressed)
		if err := p.decompress([][]byte{block}, file.Split(make([]byte, 3*file.BlockSize))); err != nil && !errors.Is(err, file.ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

func BenchmarkCompressNoise(b *testing.B) {
	var p compressor
	blocks := file.Split(noise(frameSize))
	b.SetBytes(frameSize)
	for b.Loop() {
		p.compress(blocks)
	}
}
