package pack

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
	var p Packer
	for n := 2; n <= 16; n++ {
		plain := append(noise((n-2)*file.BlockSize), bytes.Repeat([]byte("ab"), file.BlockSize)...)
		packed, got := p.Pack(file.Split(plain)), make([]byte, len(plain))
		if err := p.Unpack(packed, file.Split(got)); err != nil || len(packed) != n-1 || !bytes.Equal(got, plain) {
			t.Errorf("%d blocks became %d: %v", n, len(packed), err)
		}
		if err := p.Unpack(packed, make([][]byte, n-1)); !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("%d blocks were taken for one fewer: %v", n, err)
		}
		if packed := p.Pack(file.Split(noise(n * file.BlockSize))); packed != nil {
			t.Errorf("%d blocks of noise became %d", n, len(packed))
		}
	}
}

func FuzzUnpack(f *testing.F) {
	var p Packer
	f.Add(bytes.TrimRight(p.Pack(file.Split(make([]byte, 3*file.BlockSize)))[0], "\x00"))
	f.Fuzz(func(t *testing.T, packed []byte) {
		block := make([]byte, file.BlockSize)
		copy(block, packed)
		if err := p.Unpack([][]byte{block}, file.Split(make([]byte, 3*file.BlockSize))); err != nil && !errors.Is(err, file.ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

func BenchmarkPackNoise(b *testing.B) {
	var p Packer
	blocks := file.Split(noise(frameSize))
	b.SetBytes(frameSize)
	for b.Loop() {
		p.Pack(blocks)
	}
}
