// Package memstore is the file interface in its plainest form, in memory. It is
// the model that tests compare real stores with, and a stack to test naming on.
//
// One lock guards a store, so everything may be called concurrently.
package memstore
