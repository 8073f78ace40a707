// Package simdev simulates disks in memory, for tests.
//
// A [Disk] is sparse, and holds each write in a volatile cache until a flush.
// Disks hang on a [Power] supply, which can fail during any write, discard or
// flush. When it returns, any part of what was not flushed is gone. A disk can
// also lie and fail in the ways that [Faults] lists. A [Handle] is a disk as the
// physical layer sees it. Through a [Watched] one, it can also hang and crawl.
//
// The same seeds and the same calls in the same order give the same bytes.
//
// Everything may be called concurrently: one lock, the supply's, guards it and
// all its disks.
package simdev
