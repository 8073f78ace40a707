// Package classify is the device classification role: it orders a pool's devices
// by each of their four speeds.
//
// The lists depend on the devices' names and speeds alone, never on the order in
// which they are given. The package keeps no state.
package classify
