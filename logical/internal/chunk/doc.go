// Package chunk describes how one chunk of a file lies on devices. A chunk is an
// aligned mebibyte: the unit that is placed, moved and shared.
//
// A [Coding] divides a chunk's blocks among shards, and numbers the blocks of
// each shard as rows. Parity shards protect the data shards row by row. A
// [Piece] is some rows of one shard on one device, and a [Placement] lists a
// chunk's pieces. [RefCounts] count the owners of a placement that is shared. Nothing
// here does I/O.
package chunk
