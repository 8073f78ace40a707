// Package migrate is the file migration role: it carries out moves that have
// been decided.
//
// The pool makes each move safe against writes and power cuts. This package
// chooses their order and their batches, and keeps no state.
package migrate
