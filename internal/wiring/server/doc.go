// Package server wires the layers into an open pool, serves its mounts, and carries
// out commands on it. All of it runs as the pool's owner, under the pool's lock: in
// the daemon ([Serve]), or for one command on an unmounted pool ([Run]). It prints
// nothing.
//
// # Adding a command
//
// Declare its request and its answer in package api. Write a function here, in a
// file named after the command, and add it to the list in handlers.go. It then works
// on mounted and on unmounted pools alike.
//
// # Parts
//
// A command gets a stack, which only holds the layers and these parts together:
//
//	namedPool     the logical layer, with its name and the wording of its errors
//	recordKeeper  the pool's record in the state folder
//	roster        the devices' paths and disks, and how they come back
//	keyKeeper     the slots in the labels of an encrypted pool
//	catalog       volumes and snapshots by name, and the paths of their files
//	mountTable    the mounts that are served
//	monitors      the servers of metrics
//	errands       what a report may go on without, when a device holds it up
//	sessionFeed   the cache's reports to tiering
//	fileLog       paths for the events that name a file
//
// # Guarantees
//
//   - One daemon serves all mounts of a pool, and ends with the last of them.
//   - Devices are known by their labels. One that has another label is never
//     opened for writing, unless a user names it as a new device.
//   - A command that only reports opens an unmounted pool read-only.
//   - The pool works on when the state folder cannot be written.
//
// # Locking
//
// Commands run side by side in the daemon, and rely on the pool's own locks. Those
// that add, remove or change mounts, volumes or snapshots take turns under
// catalog.changing. That lock comes first. Every other lock is private to its part,
// and only sessionFeed holds its own during a call of a layer.
package server
