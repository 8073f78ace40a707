// Package daemon wires the layers into a pool, serves its mounts, and carries out
// the commands of the loris program. It prints nothing.
//
// A [Command] is written once, against an open pool. [Do] sends it to the pool's
// daemon if there is one, and otherwise opens the pool for it in this process.
// Adding one takes a type, and a line in the daemon's list of handlers.
//
// # Guarantees
//
//   - Whoever has a pool open holds the lock of its folder in the state folder.
//     Others use the daemon's socket, or wait for the lock. So what follows an
//     unmount waits until the old daemon has released the devices.
//   - One daemon serves all mounts of a pool, and ends with the last of them.
//   - Devices are known by their labels. One that has another label is never
//     opened for writing, unless a user names it as a new device.
//   - A command that only reports opens an unmounted pool read-only.
//   - The pool works on when the state folder cannot be written.
//
// # Locking
//
// Commands run side by side in the daemon, and rely on the pool's own locks. Those
// that add, remove or change mounts, volumes or snapshots take turns. The
// record of the pool has a lock that is never held during a call of the pool.
package daemon
