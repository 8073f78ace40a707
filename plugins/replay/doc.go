// Package replay runs tiering's policies on a trace of block requests, and tells
// how long the requests would take on an SSD and a disk.
//
// The rules are the daemon's. They meet each request only after it has been served, on a
// simulated clock. Under "value", the storage is a model of the daemon's cached copies, landed
// writes and memory; under the others, it moves whole units.
// docs/replay.md gives the formats and the model.
//
// A trace is read twice, as a stream: first to count its units, which sizes the
// SSD. Memory grows with the units and not with the requests, and a trace that would
// need too much is refused. The package keeps no state.
package replay
