// Package absorb copies a tree of files into a mounted pool, proves that the copy is
// equal, and decides whether the disk under the tree may be erased. It works through
// system calls, as the calling user, and writes to no device.
//
// A [Transfer] walks the source up to four times: [Transfer.Survey], [Transfer.Copy],
// [Transfer.Compare] and [Transfer.Confirm]. A [Disk] is the filesystem under the source.
//
// # Guarantees
//
//   - Nothing in the destination is overwritten or removed. A new file gets its name
//     only once it is whole, so a second run goes on without any record of the first.
//   - Compare trusts nothing that Copy did: it reads both trees anew.
//   - No walk follows a symbolic link, or enters another mount. Each step starts from
//     an open folder, so paths may have any length.
//
// A Transfer keeps two hashes for each name, and a path for each file with several names.
package absorb
