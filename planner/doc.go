// Package planner says what to buy and how to protect it, and predicts how fast a
// workload would run on another system. docs/planning.md gives its models and the
// formats of its files.
//
// It only computes: it imports no storage layer, and is told what it needs to know of
// a pool. The same input and seed give the same answer, on any number of cores. Files
// are untrusted, and bounded in size.
//
// Sizes are bytes, times are seconds, and speeds are for a second.
package planner
