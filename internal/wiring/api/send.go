package api

import "loris/internal/lib/stream"

// Send writes streams to the pipe that comes with it, one for each of some snapshots. Each
// is an increment on the one before.
type Send struct {
	Volume    Address
	Base      string // the snapshot that the first builds on, or "" for a full stream
	Snapshots []string
	Resume    stream.Position // of the first
}

// Needs implements [Command].
func (Send) Needs() Needs { return Needs{} }

func (Send) answeredBy(Sent) {}

// Sent is the outcome of a [Send].
type Sent struct {
	// Unread says that the pipe's reader went away before the end.
	Unread bool
	// Expires says that the last snapshot is one that Loris may drop by itself.
	Expires bool
}
