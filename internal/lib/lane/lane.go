// Package lane lets a cache and the pool beneath it write to fast and slow devices apart,
// so that work on the fast ones never waits for the others.
//
// The pool puts each operation in a lane. Operations that share a file are in the same
// lane until they are drained, so a drain of one lane never splits an operation, nor
// passes over one that a drained operation depends on.
package lane

import "loris/file"

// Lane is a part of the operations that can be drained by itself.
type Lane uint8

const (
	// Fast operations need only the devices that are as fast as the metadata's.
	Fast Lane = iota
	// Slow operations write to other devices, or share a file with one that does.
	Slow
	// Count is the number of lanes.
	Count
)

// Backing is a [file.Backing] with lanes.
type Backing interface {
	// AdmitToLane is Admit, and returns the operation's lane. A later operation can
	// draw it into the slow one.
	AdmitToLane(op []file.Change, policy file.Policy, last bool) (Lane, error)
	// WriteBackFast drains the fast lane, and perhaps the other. It drains the
	// operations on some files in any case.
	WriteBackFast(files ...file.ID) error
}

// Cache is a [file.Drainer] with lanes.
type Cache interface {
	// Freeze calls cut between two operations, and returns the operations before that
	// in the lanes which cut chooses. A lane has one frozen batch at a time, and Drain
	// needs both lanes to have none.
	Freeze(cut func() Cut) ([Count]Batch, error)
	// HoldBack makes the writers in the slow lane wait until release is called.
	HoldBack() (release func())
}

// Cut says what a [Cache] is to freeze.
type Cut struct {
	Take [Count]bool
	// Slow are the files whose operations are in the slow lane.
	Slow map[file.ID]bool
}

// Batch is frozen operations.
type Batch interface {
	// Changes returns their net effect, in the order of [file.Drainer]: by file, and for
	// each file Delete, Create, Punch, Reserve, Write, Resize, then attributes. The changes
	// that are made for other files come last.
	Changes() []file.Change
	// Retire says that the backing has the changes, or else why not. It returns the
	// cache's failure, if it has one.
	Retire(failure error) error
}

// Subject returns the file with whose operations a change is ordered.
func Subject(c *file.Change) file.ID {
	if c.For != 0 {
		return file.ID{Volume: c.File.Volume, Number: c.For}
	}
	return c.File
}
