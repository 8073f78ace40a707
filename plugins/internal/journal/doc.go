// Package journal keeps the figures that describe tiering to people: hits over
// time, recent moves, each volume's workload, and what moves really gained.
//
// Every list has a bound. No decision depends on any of it. A [Journal] does no
// I/O and has no lock: its owner guards it.
package journal
