// Package object is the layout for object stores. [Format] and [Open] make a
// [Store] a [physical.Member], whose module packs blocks into large immutable
// objects and reads them by range. docs/s3.md has the format.
//
// # Guarantees
//
// No name is written with two contents, so a request that arrives late, even from
// a process that has died, harms nothing. An object is deleted only once no root
// since the last Release needs it. Every block and page has its checksum in its
// parent, and pages have two copies.
//
// Opening a module makes no request, and neither does one that is left alone.
// The member has no intent log.
//
// Deleting happens in the background. If the store refuses it, all else goes on, and
// the member tries again after pauses that double. See [Backlog].
//
// A store cannot be locked. The last member to write takes it over, and an earlier
// one fails before it deletes anything more.
//
// # Locking
//
// A module's readers hold its lock while they look up extents, but not while they
// wait for data. Its writer holds it while it changes one file's entries, but not
// while it waits for uploads.
package object
