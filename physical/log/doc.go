// Package log is the layout that is made for writing: it appends everything,
// data and the tree's pages, to the open segment.
//
// A cleaner moves what is left in old segments to the head of the log, and so
// makes them clean. It chooses them by cost and benefit. When no clean segment is
// left, the log threads through the holes of the emptiest one, so cleaning buys
// speed and is never needed for space.
//
// The guarantees and the locking are those of [physical.Module].
package log
