// Package simpool builds pools on simulated disks, for tests and benchmarks.
//
// A [Rig] belongs to one goroutine, though its pool and its cache do not.
package simpool
