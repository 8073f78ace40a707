// Package naming serves a volume of a [file.Stack] as a POSIX filesystem over
// FUSE. Inodes, folder entries, parent links and xattrs are all attributes of
// files, so the layers below know nothing of names. docs/posix.md gives the
// layout.
//
// # Guarantees
//
// A request, but for a copy, changes the store with one operation, so a crash shows
// it wholly or not at all. An operation on a name names the folder and the file, so
// [file.Stack.Sync] of either covers it. A move of a folder to another parent
// also names the root: such moves survive in order, and never form a cycle.
//
// A file that loses its last name goes on an orphan list in the same operation.
// It is deleted when the kernel forgets it, at unmount, or at the next mount.
//
// A file that is moved into a safer folder takes that folder's RAID level in the same
// operation. What is left to do, for lack of room or for a folder's contents, goes on the
// move list in that operation too. The raiser works through the list in the background.
//
// A read-only mount never calls Apply. The store is the only record of a file:
// naming keeps just a lock and a count for each file that the kernel holds.
//
// The kernel caches names, attributes and data without limit of time. So a
// volume has one writable mount at most, and nothing else changes its files
// meanwhile. Whoever changes its snapshots or its default policy tells the [Server].
// Where the kernel's pages may differ from the store, after a refused write or in a hole
// that a mapping may have filled, naming has them written back and dropped.
//
// # Locking
//
// Each file has a lock. A change takes those of all its files in the order of
// their numbers, then that of one orphan list. Reads of data and Sync take none.
// The root's lock also guards the move list. No lock is held while the kernel writes
// back or drops pages, as that makes requests of its own.
//
// The kernel locks a folder for as long as a request changes its names, and
// allows one move between folders at a time. So a request may resolve names
// before it takes its locks, and need not look for cycles.
package naming
