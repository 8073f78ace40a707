// Package client is the part of each command that runs as the calling user. It
// prints nothing.
//
// [Do] sends an [api.Command] to the pool's daemon if there is one. Otherwise it
// takes the pool's lock, and has package server open the pool in this process for
// that one command. Whatever must be checked against the caller's permissions,
// such as opening a path or setting an xattr, is done here and never in the daemon.
//
// # Guarantees
//
// Whoever has a pool open holds the lock of its folder in the state folder. Others
// use the daemon's socket, or wait for the lock. So a command that follows an
// unmount waits until the old daemon has released the devices.
//
// A [Client] keeps no state but the keys that it has unlocked, and may be used concurrently.
package client
