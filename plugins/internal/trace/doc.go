// Package trace reads traces of block requests: tables such as SPC and MSR Cambridge, the
// text of blkparse, and fio's iolog. docs/replay.md describes each format.
//
// A trace is read as a stream, in bounded memory. A line that cannot be understood is an
// error, and is never passed over in silence. The package keeps no state.
package trace
