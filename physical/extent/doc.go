// Package extent is the layout that is made for reading: it keeps each file
// contiguous.
//
// New data goes to a cursor that moves round the device, so files that are
// written together lie together. A file that grows carries on behind its last
// block; when another is in the way it moves on to the cursor, and room is left
// behind it in proportion to its size. Nothing records that room, so it is there
// for any file when the cursor comes round again. On a device that seeks, the
// parts of files that still end up scattered are rewritten when it is idle, and
// when the free space has crumbled, the emptiest segments are cleared.
//
// The guarantees and the locking are those of [physical.Module].
package extent
