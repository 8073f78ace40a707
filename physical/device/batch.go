package device

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"loris/file"
)

// maxVectors is IOV_MAX.
const maxVectors = 1024

var errEnded = errors.New("the device ends there: it has shrunk")

type vectorCall func(fd int, vectors [][]byte, offset int64) (int, error)

// batch turns up to maxVectors blocks into one system call. It is reused, so
// that a request allocates nothing.
type batch struct {
	disk    *disk
	vectors [][]byte
	bounce  []byte // block i, if O_DIRECT cannot take it, goes through block i of this
}

func (b *batch) read(at file.Block, blocks [][]byte) error {
	for i := range blocks {
		b.add(b.staged(blocks, i))
	}
	if err := b.run(b.disk.calls.read, at.Bytes()); err != nil {
		return err
	}
	for i, block := range blocks {
		if b.bounces(block) {
			copy(block, b.staged(blocks, i))
		}
	}
	return nil
}

func (b *batch) write(at file.Block, blocks [][]byte) error {
	b.fill(blocks)
	return b.run(b.disk.calls.write, at.Bytes())
}

func (b *batch) writeThrough(at file.Block, blocks [][]byte) error {
	b.fill(blocks)
	return b.run(b.disk.calls.writeThrough, at.Bytes())
}

func (b *batch) fill(blocks [][]byte) {
	for i, block := range blocks {
		staged := b.staged(blocks, i)
		if b.bounces(block) {
			copy(staged, block)
		}
		b.add(staged)
	}
}

func (b *batch) bounces(block []byte) bool { return b.disk.direct && misalignment(block) != 0 }

// staged returns the memory that the kernel sees in place of block i.
func (b *batch) staged(blocks [][]byte, i int) []byte {
	if !b.bounces(blocks[i]) {
		return blocks[i]
	}
	if size := len(blocks) * file.BlockSize; len(b.bounce) < size {
		b.bounce = alignedBuffer(size)
	}
	return b.bounce[i*file.BlockSize:][:file.BlockSize]
}

// add appends a block, as part of the last vector if it follows that in memory.
func (b *batch) add(block []byte) {
	if n := len(b.vectors); n > 0 {
		last := b.vectors[n-1]
		if after := last[len(last):cap(last)]; len(after) >= len(block) && &after[0] == &block[0] {
			b.vectors[n-1] = last[:len(last)+len(block)]
			return
		}
	}
	b.vectors = append(b.vectors, block)
}

// run repeats a call until all vectors are done, and then lets go of them.
func (b *batch) run(call vectorCall, offset int64) error {
	rest := b.vectors
	b.vectors = b.vectors[:0]
	defer clear(rest)
	for len(rest) > 0 {
		n, err := call(b.disk.fd, rest, offset)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0:
			return errEnded
		}
		offset += int64(n)
		for len(rest) > 0 && n >= len(rest[0]) {
			n, rest = n-len(rest[0]), rest[1:]
		}
		if n > 0 {
			rest[0] = rest[0][n:]
		}
	}
	return nil
}

// misalignment returns how far buf begins past a block boundary.
func misalignment(buf []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(buf))) % file.BlockSize)
}

func alignedBuffer(size int) []byte {
	buf := make([]byte, size+file.BlockSize)
	return buf[file.BlockSize-misalignment(buf):][:size]
}
