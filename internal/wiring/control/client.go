package control

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"reflect"

	"golang.org/x/sys/unix"
)

const socketName = "control.sock"

// atSocket calls use with an address for the socket in a folder. It leads through
// a descriptor, because an address has room for only 107 bytes.
func atSocket(folder string, use func(*net.UnixAddr) error) error {
	fd, err := unix.Open(folder, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	err = use(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", fd, socketName)})
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno // without the address, which would tell a user nothing
	}
	return err
}

// Renamed is a request whose type had another name in an earlier release. It keeps
// that name on the socket, so that the two releases understand each other.
type Renamed interface {
	// WireName returns the request's name on the socket.
	WireName() string
}

// nameOf returns the name by which requests of type Q are known on the socket.
func nameOf[Q any]() string {
	var request Q
	if renamed, ok := any(request).(Renamed); ok {
		return renamed.WireName()
	}
	return reflect.TypeFor[Q]().Name()
}

// Call sends a request to the daemon whose socket is in a folder. If ctx ends,
// it cancels the work, and waits for the daemon to say how far that got.
func Call[R, Q any](ctx context.Context, folder string, request Q, watcher Watcher) (answer R, err error) {
	var conn *net.UnixConn
	err = atSocket(folder, func(address *net.UnixAddr) (err error) {
		conn, err = net.DialUnix("unix", nil, address)
		return err
	})
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ECONNREFUSED), errors.Is(err, unix.EAGAIN):
		return answer, ErrNoDaemon
	case errors.Is(err, unix.EACCES):
		return answer, fmt.Errorf("%s: %w: %w", folder, err, ErrForbidden)
	case err != nil:
		return answer, fmt.Errorf("cannot reach the socket in %s: %w: check the state folder", folder, err)
	}
	defer func() { _ = conn.Close() }()

	// A daemon that refuses the request may hang up first, and still say why.
	out, in := gob.NewEncoder(&courier{conn, PipeOf(ctx)}), gob.NewDecoder(conn)
	err = out.Encode(nameOf[Q]())
	if err == nil {
		err = out.Encode(request)
	}
	if err != nil && !errors.As(err, new(*net.OpError)) {
		return answer, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.CloseWrite() })()
	if err := follow(in, watcher); err != nil {
		return answer, err
	}
	if err := in.Decode(&answer); err != nil {
		return answer, fmt.Errorf("%w: %w", ErrCutOff, err)
	}
	return answer, nil
}
