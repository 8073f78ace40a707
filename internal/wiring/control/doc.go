// Package control carries commands to a pool's daemon over a Unix socket.
//
// A connection takes one request, which is a Go value that its type names. The
// daemon sends progress and notes, and then an answer or an error. The client
// cancels by closing its half of the connection, or by dying. Values travel as
// gob, which unlike JSON keeps the bytes of any file name.
//
// # Guarantees
//
// Only the daemon's own user and root are served, by the credentials that the
// kernel reports. A client that is slow or stopped never holds up the work that
// it asked for. The socket's path may be of any length. After [ErrNoDaemon],
// the request has had no effect.
//
// # Locking
//
// Each connection has its own goroutine, so handlers run side by side.
package control
