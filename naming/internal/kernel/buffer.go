package kernel

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// MaxRequest is the most data in one read or write.
const MaxRequest = 1 << 20

// The lengths of the headers of a request, a reply, a read and a write.
const (
	requestHeader = 40
	replyHeader   = 16
	readHeader    = requestHeader + 40
	writeHeader   = requestHeader + 40
	// retrievedHeader comes before the bytes that the kernel has found in its cache.
	retrievedHeader = requestHeader + 40
)

type opcode uint32

const (
	opForget      opcode = 2
	opRead        opcode = 15
	opWrite       opcode = 16
	opReadDir     opcode = 28
	opInterrupt   opcode = 36
	opDestroy     opcode = 38
	opPoll        opcode = 40
	opNotifyReply opcode = 41
	opBatchForget opcode = 42
	opReadDirPlus opcode = 44
	opSyncFS      opcode = 50
)

// request begins with
//
//	length u32 | opcode u32 | unique u64 | node u64 | uid u32 | gid u32 | thread u32 | 4 more bytes
type request []byte

type (
	requestID uint64
	threadID  uint32
)

func (r request) opcode() opcode    { return opcode(binary.NativeEndian.Uint32(r[4:])) }
func (r request) unique() requestID { return requestID(binary.NativeEndian.Uint64(r[8:])) }
func (r request) node() file.Number { return file.Number(binary.NativeEndian.Uint64(r[16:])) }
func (r request) thread() threadID  { return threadID(binary.NativeEndian.Uint32(r[32:])) }

// isAwaited reports whether a program may be waiting for the reply to a request.
func (r request) isAwaited() bool {
	op := r.opcode()
	return op != opForget && op != opBatchForget && op != opInterrupt && op != opNotifyReply
}

// minor returns the kernel's minor version of the protocol, from INIT.
func (r request) minor() uint32 { return binary.NativeEndian.Uint32(r[requestHeader+4:]) }

// isWriteback reports whether a request writes pages that were changed through a mapping.
func (r request) isWriteback() bool {
	const flagsAt = requestHeader + 20
	return r.opcode() == opWrite && len(r) >= writeHeader && binary.NativeEndian.Uint32(r[flagsAt:])&fuse.WRITE_CACHE != 0
}

// isLargeRead reports whether a request reads so much that finding another listener costs
// little beside it. The kernel sends several of those at a time.
func (r request) isLargeRead() bool {
	const sizeAt, bulk = requestHeader + 16, 128 << 10
	return r.opcode() == opRead && len(r) >= readHeader && binary.NativeEndian.Uint32(r[sizeAt:]) > bulk
}

// buffer is a worker's memory. No request has both much to say and a long reply, so
// the two share the large part. The data of reads and writes begins at a page there,
// as direct I/O needs.
type buffer struct {
	memory       []byte
	small, large []byte
}

const (
	page = 4 << 10
	// smallLen holds the longest xattr or list of them.
	smallLen = 64<<10 + page
)

func newBuffer() (*buffer, error) {
	memory, err := unix.Mmap(-1, 0, smallLen+MaxRequest+2*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, err
	}
	return &buffer{memory, memory[:smallLen], memory[smallLen:]}, nil
}

func (b *buffer) free() { _ = unix.Munmap(b.memory) } // which fails only for what is not mapped

// receive reads a request, or returns EAGAIN.
func (b *buffer) receive(fd int) (request, error) {
	for in := b.large[page-writeHeader:]; ; {
		n, err := unix.Read(fd, in)
		switch {
		case errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // the latter, if the request was withdrawn
		case err != nil:
			return nil, err
		case n < requestHeader:
			return nil, io.ErrUnexpectedEOF
		default:
			return in[:n], nil
		}
	}
}

// arrange returns where a request now lies, and the room for its reply. The
// request's header also stays where it was.
func (b *buffer) arrange(r request) (in request, out []byte) {
	if op := r.opcode(); op == opRead || op == opReadDir || op == opReadDirPlus {
		return b.small[:copy(b.small, r)], b.large[page-replyHeader:]
	}
	return r, b.small
}

// statusReply returns a reply that has no body.
func (b *buffer) statusReply(r request, status fuse.Status) []byte {
	return appendHeader(b.small[:0], 0, -int32(status), r.unique())
}

// appendHeader begins a reply or a notification:
//
//	length u32 | negative errno, or kind of notification i32 | unique u64
func appendHeader(to []byte, bodyLen int, code int32, unique requestID) []byte {
	to = binary.NativeEndian.AppendUint32(to, uint32(replyHeader+bodyLen))
	to = binary.NativeEndian.AppendUint32(to, uint32(code))
	return binary.NativeEndian.AppendUint64(to, uint64(unique))
}
