package device

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxQueued is the longest request whose time is mostly that of waking threads.
	maxQueued = 64 << 10
	// contexts bounds the requests that go through a queue at once.
	contexts = 4
	// warmUp is how many requests come before the first context. Freeing one takes
	// tens of milliseconds, which a short command should not wait for.
	warmUp = 64
)

// aioContext is the kernel's handle for asynchronous requests.
type aioContext uintptr

// queue makes short direct requests through Linux's asynchronous interface, and waits
// for each. A plain call sleeps as "I/O wait", from which waking takes longer, and a
// plain durable write flushes the whole of a device's cache as well.
type queue struct {
	idle  chan aioContext
	asked atomic.Int64 // for a context, when none was idle
}

func newQueue() *queue { return &queue{idle: make(chan aioContext, contexts)} }

func (q *queue) take() (ctx aioContext, ok bool) {
	select {
	case ctx = <-q.idle:
		return ctx, true
	default:
	}
	n := q.asked.Add(1)
	if n <= warmUp || n > warmUp+contexts {
		return 0, false
	}
	_, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&ctx)), 0)
	return ctx, errno == 0
}

// close frees the contexts, none of which is in use.
func (q *queue) close() {
	for range len(q.idle) {
		go func(ctx aioContext) { _, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, uintptr(ctx), 0, 0) }(<-q.idle)
	}
}

// control is the kernel's struct iocb. On a big-endian machine, flags and key change
// places, so there the kernel refuses a request with flags.
type control struct {
	_      uint64
	_      uint32 // key
	flags  uint32
	opcode opcode
	_      int16
	fd     uint32
	buffer uint64
	length uint64
	offset int64
	_      [2]uint64
}

// event is the kernel's struct io_event.
type event struct {
	_      [2]uint64
	result int64
	_      int64
}

type opcode uint16

const (
	opRead opcode = iota
	opWrite
)

// do transfers one buffer, or leaves that to a plain call.
func (q *queue) do(op opcode, fd int, vectors [][]byte, offset int64, flags uint32) (n int, done bool, err error) {
	if len(vectors) != 1 || len(vectors[0]) > maxQueued {
		return 0, false, nil
	}
	ctx, ok := q.take()
	if !ok {
		return 0, false, nil
	}
	defer func() { q.idle <- ctx }()
	var pinner runtime.Pinner
	defer pinner.Unpin()
	buffer := unsafe.SliceData(vectors[0])
	c := &control{flags: flags, opcode: op, fd: uint32(fd), buffer: uint64(uintptr(unsafe.Pointer(buffer))), length: uint64(len(vectors[0])), offset: offset}
	pinner.Pin(buffer)
	pinner.Pin(c)
	taken, _, _ := unix.Syscall(unix.SYS_IO_SUBMIT, uintptr(ctx), 1, uintptr(unsafe.Pointer(&c)))
	if taken != 1 {
		return 0, false, nil
	}
	// With a valid context, only a signal ends the wait early. The kernel has the buffer until then.
	var e event
	for got := uintptr(0); got != 1; {
		got, _, _ = unix.Syscall6(unix.SYS_IO_GETEVENTS, uintptr(ctx), 1, 1, uintptr(unsafe.Pointer(&e)), 0, 0)
	}
	if e.result < 0 {
		return 0, true, unix.Errno(-e.result)
	}
	return int(e.result), true, nil
}

// directCalls are the calls for a device that is open with O_DIRECT.
func (q *queue) directCalls() calls {
	c := systemCalls()
	plain := c
	c.read = func(fd int, vectors [][]byte, offset int64) (int, error) {
		if n, done, err := q.do(opRead, fd, vectors, offset, 0); done {
			return n, err
		}
		return plain.read(fd, vectors, offset)
	}
	c.writeThrough = func(fd int, vectors [][]byte, offset int64) (int, error) {
		if n, done, err := q.do(opWrite, fd, vectors, offset, unix.RWF_DSYNC); done {
			return n, err
		}
		return plain.writeThrough(fd, vectors, offset)
	}
	return c
}
