// Package format names and encodes what the object layout stores: heads, packs,
// a module's root and the entries of its tree. docs/s3.md draws them.
//
// Decoders take untrusted bytes, and answer damage with [file.ErrCorrupt].
package format

// Version is that of roots.
const Version = 1
