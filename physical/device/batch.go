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

// batch turns up to maxVectors blocks into one system call. It is reused, so that a
// request needs no new buffer.
//
// A call that is abandoned keeps its batch. A read therefore goes through the batch's own
// memory, or it could land in a buffer that the caller has put to other use. So does a
// short write. A long one is not worth copying: if its buffers change under it, it is no
// worse than a write that a power cut tears.
type batch struct {
	disk    *disk
	vectors [][]byte
	bounce  []byte // block i, if it is copied, goes through block i of this
}

func (b *batch) read(at file.Block, blocks [][]byte) error {
	staged := b.stage(len(blocks))
	b.vectors = append(b.vectors, staged)
	if err := b.perform(opRead, b.disk.calls.read, at); err != nil {
		return err
	}
	for i, block := range blocks {
		copy(block, staged[i*file.BlockSize:])
	}
	return nil
}

func (b *batch) write(at file.Block, blocks [][]byte) error {
	b.fill(blocks)
	return b.disk.request(func(fd int) error { return b.run(b.disk.calls.write, fd, at.Bytes()) })
}

func (b *batch) writeThrough(at file.Block, blocks [][]byte) error {
	b.fill(blocks)
	return b.perform(opWrite, b.disk.calls.writeThrough, at)
}

// perform makes a read or a durable write, on the caller's thread if it can.
func (b *batch) perform(op opcode, call vectorCall, at file.Block) error {
	done, err := b.disk.tryInline(op, b.vectors, at.Bytes())
	if !done {
		return b.disk.request(func(fd int) error { return b.run(call, fd, at.Bytes()) })
	}
	b.vectors = b.vectors[:0]
	return err
}

func (b *batch) fill(blocks [][]byte) {
	short := len(blocks)*file.BlockSize <= maxQueued
	for i, block := range blocks {
		if short || b.disk.direct && misalignment(block) != 0 {
			staged := b.stage(len(blocks))[i*file.BlockSize:][:file.BlockSize]
			copy(staged, block)
			block = staged
		}
		b.add(block)
	}
}

// stage returns the batch's own memory for some blocks.
func (b *batch) stage(blocks int) []byte {
	size := blocks * file.BlockSize
	if len(b.bounce) < size {
		b.bounce = alignedBuffer(size)
	}
	return b.bounce[:size]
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
func (b *batch) run(call vectorCall, fd int, offset int64) error {
	rest := b.vectors
	b.vectors = b.vectors[:0]
	defer clear(rest)
	for len(rest) > 0 {
		n, err := call(fd, rest, offset)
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
