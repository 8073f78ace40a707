// Package file defines the interface that the layers of Loris speak to each
// other.
//
// A file is a sparse array of 4 KiB blocks, a size, and an ordered map of
// attributes. A [Store] holds files. It is read through its methods and
// changed only through [Store.Apply], which takes one operation: a list of
// [Change] values that happen together or not at all. Because an operation is
// data, a cache can hold it back, an intent log can record it, and a
// checkpoint never sees half of one. An [Op] builds such a list from
// byte-level calls, so that no store handles partial blocks.
//
// # Buffers
//
// A store keeps no buffer that it was given once the call has returned. A
// slice that a store returns must not be modified; copy it to keep it for long.
//
// # Concurrency
//
// All methods may be called concurrently, but the caller orders the operations
// that change one file. A read that overlaps an operation may see each block
// and attribute in its old or its new state.
package file
