// Package core is the module that the extent and log layouts share. A layout is
// a [Policy]: it chooses where blocks go, and what to compact.
//
// One copy-on-write tree holds everything but data: files, their attributes and
// extents, and the space map. Every page has two copies, and every pointer
// carries the checksum of its target, so a root vouches for the module. An encrypted
// module has tags in place of the checksums.
//
// # Guarantees
//
// No block that a root since the last Release needs is overwritten or discarded,
// except a bad copy of a page by its good one. Data and pages are flushed before
// Commit returns their root. A read returns what was written, or an error. An
// operation that is refused changes nothing; one that fails half-way stops all
// writing.
//
// # Locking
//
// Whatever changes the module holds its writer lock, and so does every call of
// the policy. The methods that are exported for the policy expect it to be held.
//
// A batch of discards runs beside the writer, which stops it and waits for it
// before it takes any of its blocks.
//
// Readers never take that lock. They look up extents through a gate, which
// makes them look again if the file changed meanwhile, and read data with no
// lock at all. So a block may be reused under a reader. Its checksum then fails,
// and the reader starts again from the new mapping.
package core
