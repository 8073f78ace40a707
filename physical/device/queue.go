package device

import (
	"runtime"
	"sync/atomic"
	"time"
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
	// blocking says that the device cannot promise to take a request without waiting.
	blocking atomic.Bool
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
	opRead  opcode = iota
	opWrite        // durably
)

// queued is a request that the kernel has taken.
type queued struct {
	queue   *queue
	ctx     aioContext
	pinner  runtime.Pinner
	control control
}

// submit hands the kernel one buffer to transfer. It returns nil if that is left to a plain call.
func (q *queue) submit(op opcode, fd int, vectors [][]byte, offset int64, flags uint32) *queued {
	if len(vectors) != 1 || len(vectors[0]) > maxQueued {
		return nil
	}
	ctx, ok := q.take()
	if !ok {
		return nil
	}
	if op == opWrite {
		flags |= unix.RWF_DSYNC
	}
	buffer := unsafe.SliceData(vectors[0])
	r := &queued{queue: q, ctx: ctx, control: control{
		flags: flags, opcode: op, fd: uint32(fd), buffer: uint64(uintptr(unsafe.Pointer(buffer))), length: uint64(len(vectors[0])), offset: offset,
	}}
	c := &r.control
	r.pinner.Pin(buffer)
	r.pinner.Pin(c)
	taken, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, uintptr(ctx), 1, uintptr(unsafe.Pointer(&c)))
	if taken == 1 {
		return r
	}
	if errno == unix.EOPNOTSUPP {
		q.blocking.Store(true)
	}
	r.release()
	return nil
}

func (r *queued) release() {
	r.pinner.Unpin()
	r.queue.idle <- r.ctx
}

// poll waits some time for the request. The kernel has the buffer until it has ended.
func (r *queued) poll(patience time.Duration) (n int, ended bool, err error) {
	var e event
	limit := unix.NsecToTimespec(int64(patience))
	got, _, _ := unix.Syscall6(unix.SYS_IO_GETEVENTS, uintptr(r.ctx), 1, 1, uintptr(unsafe.Pointer(&e)), uintptr(unsafe.Pointer(&limit)), 0)
	if got != 1 { // with a valid context, only the time or a signal ends the wait early
		return 0, false, nil
	}
	r.release()
	if e.result < 0 {
		return 0, true, unix.Errno(-e.result)
	}
	return int(e.result), true, nil
}

func (r *queued) wait() (n int, err error) {
	for ended := false; !ended; {
		n, ended, err = r.poll(time.Hour)
	}
	return n, err
}

// directCalls are the calls for a device that is open with O_DIRECT.
func (q *queue) directCalls() calls {
	c := systemCalls()
	c.read, c.writeThrough = q.before(opRead, c.read), q.before(opWrite, c.writeThrough)
	return c
}

// before returns a call that tries the queue before a plain one.
func (q *queue) before(op opcode, plain vectorCall) vectorCall {
	return func(fd int, vectors [][]byte, offset int64) (int, error) {
		if r := q.submit(op, fd, vectors, offset, 0); r != nil {
			return r.wait()
		}
		return plain(fd, vectors, offset)
	}
}
