package api

import "loris/internal/wiring/spec"

// Command is something to do with an open pool, whose answer is an R.
type Command[R any] interface {
	// Needs says how the pool must be open.
	Needs() Needs
	// answeredBy is never called. It lets the compiler check a command's answer.
	answeredBy(R)
}

// Needs says how a pool must be open for a command.
type Needs struct {
	Write   bool // the devices are open for writing
	Tiering bool // the tiering engine is open
	// Named are devices to open the pool with, if it does not open without them.
	Named []spec.Device
}

// Done is the answer of a command that has nothing to report.
type Done struct{}
