// Package model works out what a design for a storage system would deliver:
// availability, reliability, capacity, cost, power and performance. The models are
// those of Strunk, Thereska, Faloutsos and Ganger, "Using Utility to Provision
// Storage Systems" (CMU-PDL-07-106), and docs/planning.md states them.
//
// Sizes are bytes, times are seconds, and failure rates are for a year.
package model
