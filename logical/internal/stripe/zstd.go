package stripe

import (
	"encoding/binary"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"

	"loris/file"
	"loris/logical/internal/chunk"
)

const (
	header    = 4
	frameSize = chunk.FrameBlocks * file.BlockSize
)

// compressor compresses frames with zstd. A compressed frame is a length u32, a zstd
// frame of that length, and zeros to the end of the block. It has no checksum of its
// own, as its blocks do. The zero compressor is ready, and is safe for
// concurrent use.
type compressor struct {
	once    sync.Once
	encoder *zstd.Encoder
	decoder *zstd.Decoder
	buffers sync.Pool
}

type frameBuffers struct {
	plain      [frameSize]byte
	compressed [2 * frameSize]byte
}

func (c *compressor) get() *frameBuffers {
	c.once.Do(func() {
		// Only options that are out of range make these fail.
		c.encoder, _ = zstd.NewWriter(nil, zstd.WithWindowSize(frameSize), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true))
		c.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(frameSize), zstd.WithDecoderConcurrency(0))
	})
	if b, ok := c.buffers.Get().(*frameBuffers); ok {
		return b
	}
	return new(frameBuffers)
}

func join(into []byte, blocks [][]byte) []byte {
	for _, block := range blocks {
		into = append(into, block...)
	}
	return into
}

// compress returns fewer blocks that stand for the blocks of a frame, or nil if they
// do not shrink.
func (c *compressor) compress(blocks [][]byte) [][]byte {
	if len(blocks) < 2 {
		return nil
	}
	b := c.get()
	defer c.buffers.Put(b)
	compressed := c.encoder.EncodeAll(join(b.plain[:0], blocks), b.compressed[:header])
	n := file.BlocksFor(int64(len(compressed)))
	if int(n) >= len(blocks) {
		return nil
	}
	binary.LittleEndian.PutUint32(compressed, uint32(len(compressed)-header))
	padded := make([]byte, n.Bytes())
	copy(padded, compressed)
	return file.Split(padded)
}

// decompress fills the blocks of a frame from what compress returned. Those that are nil
// are passed over.
func (c *compressor) decompress(compressed, blocks [][]byte) error {
	b := c.get()
	defer c.buffers.Put(b)
	in := join(b.compressed[:0], compressed)
	if len(in) < header || int64(binary.LittleEndian.Uint32(in)) > int64(len(in)-header) {
		return fmt.Errorf("the length of compressed data is %w", file.ErrCorrupt)
	}
	plain, err := c.decoder.DecodeAll(in[header:][:binary.LittleEndian.Uint32(in)], b.plain[:0])
	if err != nil || len(plain) != len(blocks)*file.BlockSize {
		return fmt.Errorf("compressed data is %w", file.ErrCorrupt)
	}
	for i, block := range blocks {
		copy(block, plain[i*file.BlockSize:])
	}
	return nil
}
