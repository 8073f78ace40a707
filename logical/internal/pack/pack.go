package pack

import (
	"encoding/binary"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"

	"loris/file"
	"loris/logical/internal/cell"
)

const (
	header    = 4
	frameSize = cell.FrameBlocks * file.BlockSize
)

// Packer packs and unpacks frames. The zero Packer is ready, and is safe for
// concurrent use.
type Packer struct {
	once    sync.Once
	encoder *zstd.Encoder
	decoder *zstd.Decoder
	buffers sync.Pool
}

type buffers struct {
	plain  [frameSize]byte
	packed [2 * frameSize]byte
}

func (p *Packer) get() *buffers {
	p.once.Do(func() {
		// Only options that are out of range make these fail.
		p.encoder, _ = zstd.NewWriter(nil, zstd.WithWindowSize(frameSize), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true))
		p.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(frameSize), zstd.WithDecoderConcurrency(0))
	})
	if b, ok := p.buffers.Get().(*buffers); ok {
		return b
	}
	return new(buffers)
}

func join(into []byte, blocks [][]byte) []byte {
	for _, block := range blocks {
		into = append(into, block...)
	}
	return into
}

// Pack returns fewer blocks that stand for the blocks of a frame, or nil if they
// do not shrink.
func (p *Packer) Pack(blocks [][]byte) [][]byte {
	if len(blocks) < 2 {
		return nil
	}
	b := p.get()
	defer p.buffers.Put(b)
	packed := p.encoder.EncodeAll(join(b.plain[:0], blocks), b.packed[:header])
	n := file.BlocksFor(int64(len(packed)))
	if int(n) >= len(blocks) {
		return nil
	}
	binary.LittleEndian.PutUint32(packed, uint32(len(packed)-header))
	padded := make([]byte, n.Bytes())
	copy(padded, packed)
	return file.Split(padded)
}

// Unpack fills the blocks of a frame from what Pack returned. Those that are nil
// are passed over.
func (p *Packer) Unpack(packed, blocks [][]byte) error {
	b := p.get()
	defer p.buffers.Put(b)
	in := join(b.packed[:0], packed)
	if len(in) < header || int64(binary.LittleEndian.Uint32(in)) > int64(len(in)-header) {
		return fmt.Errorf("the length of compressed data is %w", file.ErrCorrupt)
	}
	plain, err := p.decoder.DecodeAll(in[header:][:binary.LittleEndian.Uint32(in)], b.plain[:0])
	if err != nil || len(plain) != len(blocks)*file.BlockSize {
		return fmt.Errorf("compressed data is %w", file.ErrCorrupt)
	}
	for i, block := range blocks {
		copy(block, plain[i*file.BlockSize:])
	}
	return nil
}
