// Package assign is the module assignment role: it ranks devices for a device
// type. A ranking says where a file would like to be, whatever the room there.
// The package keeps no state.
package assign
