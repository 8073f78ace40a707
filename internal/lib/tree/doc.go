// Package tree is a paged, copy-on-write B+tree of byte keys.
//
// A page is never changed where it lies. A changed page stays in memory until
// its owner writes the tree out, in three steps: [Tree.Assign] gives each
// changed page a new place, [Tree.Encode] returns their bytes and the new root,
// and [Tree.Written] lets them be evicted. Every [Ref] holds the checksum of the
// page that it names, so a root vouches for the whole tree.
//
// Unchanged pages are cached up to a bound. The owner bounds the changed ones,
// by writing the tree out when [Tree.Dirty] grows.
//
// One goroutine at a time may change the tree or write it out. Any number may
// read beside it, and they hold no lock while they wait for a page. Keys and
// values that the tree returns stay valid for good, and must not be modified.
package tree
