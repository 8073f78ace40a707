package control

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxRequest = 16 << 20
	// lastWords is how long clients have to take their answers from a server that
	// is closing.
	lastWords = 5 * time.Second
)

// Handler serves the requests of one type.
type Handler struct {
	name  string
	serve func(context.Context, *net.UnixConn, *gob.Decoder)
}

// Name returns that of its requests on the socket.
func (h Handler) Name() string { return h.name }

// Handle returns a handler that answers with run. Its context ends when the
// client cancels.
func Handle[Q, R any](run func(context.Context, Q, Watcher) (R, error)) Handler {
	return Handler{nameOf[Q](), func(ctx context.Context, conn *net.UnixConn, in *gob.Decoder) {
		var request Q
		if err := in.Decode(&request); err != nil {
			NewReporter(conn).Finish(otherVersion(err))
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go func() {
			_, _ = io.Copy(io.Discard, conn)
			cancel()
		}()
		reporter := NewReporter(conn)
		answer, err := run(ctx, request, reporter)
		reporter.Finish(err)
		if err == nil {
			_ = reporter.out.Encode(answer) // the client reports a missing one
		}
	}}
}

func otherVersion(cause error) error {
	return fmt.Errorf("the pool's daemon does not understand this command (%w): "+
		"if it is another version of Loris, unmount the pool and mount it again", cause)
}

// Server is a daemon's end of the socket.
type Server struct {
	path     string
	listener *net.UnixListener
	closed   context.Context
	close    context.CancelFunc
	serving  sync.WaitGroup
}

// Listen makes the socket in a folder, in place of any that is there: the caller
// must be the only one who may. Clients wait until [Server.Serve] is called.
func Listen(folder string) (*Server, error) {
	s := &Server{path: filepath.Join(folder, socketName)}
	_ = os.Remove(s.path) // if one stays, listening fails
	err := atSocket(folder, func(address *net.UnixAddr) (err error) {
		s.listener, err = net.ListenUnix("unix", address)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket %s: %w: the state folder must be writable, and on a local filesystem", s.path, err)
	}
	s.listener.SetUnlinkOnClose(false)
	_ = os.Chmod(s.path, 0o600) // the check of credentials does not depend on it
	s.closed, s.close = context.WithCancel(context.Background())
	return s, nil
}

// Serve starts to answer requests in the background.
func (s *Server) Serve(handlers []Handler) {
	s.serving.Go(func() {
		for s.closed.Err() == nil {
			conn, err := s.listener.AcceptUnix()
			if err == nil {
				s.serving.Go(func() { s.serve(conn, handlers) })
			} else if !errors.Is(err, net.ErrClosed) {
				time.Sleep(reportEvery) // descriptors may have run out
			}
		}
	})
}

func (s *Server) serve(conn *net.UnixConn, handlers []Handler) {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(s.closed, func() { _ = conn.SetDeadline(time.Now().Add(lastWords)) })()
	if uid, err := peerOf(conn); err != nil || uid != 0 && uid != os.Geteuid() {
		NewReporter(conn).Finish(ErrForbidden)
		return
	}
	carrier := &courier{conn: conn}
	defer carrier.closePipe()
	in := gob.NewDecoder(io.LimitReader(carrier, maxRequest))
	var name string
	if err := in.Decode(&name); err != nil {
		return
	}
	if i := slices.IndexFunc(handlers, func(h Handler) bool { return h.name == name }); i >= 0 {
		handlers[i].serve(WithPipe(context.Background(), carrier.pipe), conn, in)
	} else {
		NewReporter(conn).Finish(otherVersion(fmt.Errorf("it knows no %q", name)))
	}
}

func peerOf(conn *net.UnixConn) (uid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	var refused error
	err = raw.Control(func(fd uintptr) { peer, refused = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	err = errors.Join(err, refused)
	if err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}

// Close removes the socket. Requests that are under way carry on.
func (s *Server) Close() {
	s.close()
	_ = os.Remove(s.path) // a stale one does no harm
	_ = s.listener.Close()
}

// Wait returns once a closed server has sent its last answer.
func (s *Server) Wait() { s.serving.Wait() }
