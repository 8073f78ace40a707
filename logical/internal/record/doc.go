// Package record encodes the description of a checkpoint, and finds the one
// that a pool should open with.
//
// It does no I/O and keeps no state. Its decoder takes untrusted bytes.
package record
