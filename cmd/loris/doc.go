// Loris is a filesystem that gives each file its own redundancy and devices.
//
// This package reads flags and prints; packages client and server do the work.
// Results go to standard output, and errors, notes and progress to standard error.
// Whatever is printed has its control characters escaped.
// docs/commands.md is the reference.
//
// Under the names mount.loris, umount.fuse.loris and umount.fuseblk.loris, it is the
// helper of mount(8) and umount(8).
package main
