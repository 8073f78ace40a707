package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
)

const (
	// pipeSize lets a sender read its next mebibyte while the receiver takes the last.
	pipeSize = 1 << 20
	// sendHold stands for whatever takes the output of loris send, among a snapshot's holds.
	sendHold = "loris send"
)

func newPipe() (r, w *os.File, err error) {
	r, w, err = os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	widen(w)
	return r, w, nil
}

// widen enlarges a pipe if it can. A small one is only slower.
func widen(pipe *os.File) {
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, pipeSize) })
	}
}

// relay copies until the end of the input, and then closes one of the two.
func relay(to io.Writer, from io.Reader, own io.Closer) <-chan error {
	done := make(chan error, 1)
	go func() {
		// The wrappers hide the methods by which io would choose a small buffer.
		_, err := io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, pipeSize/4))
		done <- err
		_ = own.Close()
	}()
	return done
}

// Send writes the stream of a snapshot to out. If Loris took that snapshot by itself, it
// then stays until another is sent, as the base of the next increment.
func (c Client) Send(ctx context.Context, request api.Send, out *os.File) error {
	r, w, err := newPipe()
	if err != nil {
		return err
	}
	widen(out)
	copied := relay(out, r, r)
	sent, err := Do(control.WithPipe(ctx, w), c, request.Volume.Pool, request)
	_ = w.Close()
	select {
	case failure := <-copied:
		if failure != nil {
			return fmt.Errorf("cannot write the stream: %w", failure)
		}
	case <-ctx.Done():
		return ctx.Err()
	}
	if err != nil || !sent.Expires {
		return err
	}
	hold := api.HoldSnapshots{Address: request.Volume, Replica: sendHold, Snapshots: request.Snapshots}
	if _, err := Do(ctx, c, request.Volume.Pool, hold); err != nil {
		c.Watcher.Note("the stream is whole, but its snapshot may expire: " + err.Error())
	}
	return nil
}

// Receive applies the streams that it reads from in.
func (c Client) Receive(ctx context.Context, request api.Receive, in *os.File) (api.Received, error) {
	input := bufio.NewReader(in)
	if err := c.awaitSender(ctx, request.Address.Pool, input); err != nil {
		return api.Received{}, err
	}
	r, w, err := newPipe()
	if err != nil {
		return api.Received{}, err
	}
	defer func() { _ = r.Close() }()
	copied := relay(w, input, w)
	received, err := Do(control.WithPipe(ctx, r), c, request.Address.Pool, request)
	select {
	case failure := <-copied:
		if failure != nil {
			err = errors.Join(fmt.Errorf("cannot read the stream: %w", failure), err)
		}
	default: // the rest of the input is not wanted
	}
	return received, err
}

// awaitSender waits for the first byte of a stream, and then for the pool. If the sender has
// opened the same, unmounted pool, the two would otherwise wait for each other for ever.
func (c Client) awaitSender(ctx context.Context, pool state.Name, input *bufio.Reader) error {
	const patience = 20 * time.Second
	begun := make(chan struct{})
	go func() {
		_, _ = input.Peek(1) // the next read meets the same end
		close(begun)
	}()
	select {
	case <-begun:
	case <-ctx.Done():
		return ctx.Err()
	}
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	lock, err := c.lock(limited, pool)
	if err == nil {
		lock.Release()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("another command has pool %s: if that is the send which feeds this one, mount the pool first, or use loris replicate", pool)
	}
	return ctx.Err() // the command itself meets any other error
}
