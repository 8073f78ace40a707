package control

import (
	"context"
	"errors"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

type pipeKey struct{}

// WithPipe returns a context that takes one end of a pipe along to whoever carries out a
// request. A daemon gets its own descriptor, so bulk data does not pass through the socket.
func WithPipe(ctx context.Context, pipe *os.File) context.Context {
	return context.WithValue(ctx, pipeKey{}, pipe)
}

// PipeOf returns the pipe that came with a request, or nil. The caller must not close it.
func PipeOf(ctx context.Context) *os.File {
	pipe, _ := ctx.Value(pipeKey{}).(*os.File)
	return pipe
}

// courier is a connection whose first bytes may carry a pipe.
type courier struct {
	conn *net.UnixConn
	pipe *os.File
}

// Write sends the pipe along, unless it has done so before.
func (c *courier) Write(p []byte) (n int, err error) {
	if c.pipe == nil {
		return c.conn.Write(p)
	}
	raw, err := c.pipe.SyscallConn() // unlike Fd, this leaves the pipe non-blocking
	if err != nil {
		return 0, err
	}
	c.pipe = nil
	var failure error
	err = raw.Control(func(fd uintptr) { n, _, failure = c.conn.WriteMsgUnix(p, unix.UnixRights(int(fd)), nil) })
	if err := errors.Join(err, failure); err != nil {
		return n, err
	}
	rest, err := c.conn.Write(p[n:])
	return n + rest, err
}

// Read keeps the first descriptor that comes, and closes any others.
func (c *courier) Read(p []byte) (int, error) {
	extra := make([]byte, unix.CmsgSpace(4))
	n, extraLen, _, _, err := c.conn.ReadMsgUnix(p, extra)
	messages, _ := unix.ParseSocketControlMessage(extra[:extraLen]) // the kernel has made them
	for i := range messages {
		fds, _ := unix.ParseUnixRights(&messages[i])
		for _, fd := range fds {
			if c.pipe == nil {
				c.pipe = os.NewFile(uintptr(fd), "pipe")
			} else {
				_ = unix.Close(fd)
			}
		}
	}
	return max(n, 0), err
}

func (c *courier) closePipe() {
	if c.pipe != nil {
		_ = c.pipe.Close() // the other end learns of any loss
	}
}
