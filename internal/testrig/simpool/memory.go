package simpool

import (
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
)

// memory is a device that costs a benchmark as little as it can: its pages are
// there from the start, and outside the Go heap.
type memory []byte

func newMemory(t testing.TB, size int) memory {
	m, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	if err != nil {
		t.Fatal(err)
	}
	for i := range m {
		m[i] = 1 // a virtual machine may put off zeroed pages
	}
	t.Cleanup(func() { _ = unix.Munmap(m) })
	return m
}

func (m memory) Size() file.Block { return file.BlocksFor(int64(len(m))) }
func (memory) Flush() error       { return nil }
func (memory) Close() error       { return nil }

func (m memory) Read(at file.Block, blocks [][]byte) error {
	for i, block := range blocks {
		copy(block, m[(at+file.Block(i)).Bytes():])
	}
	return nil
}

func (m memory) Write(at file.Block, blocks [][]byte) error {
	for i, block := range blocks {
		copy(m[(at+file.Block(i)).Bytes():], block)
	}
	return nil
}
