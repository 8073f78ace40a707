// Package label encodes what a pool can find on a device without a root: the
// label in both formats, the frames around checkpoint records, and where each region lies.
//
// It does no I/O and keeps no state. Its decoders take untrusted bytes, and a
// checksum covers every bit of every block that its encoders return.
package label
