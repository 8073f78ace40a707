// Package pool describes a pool to the planner: what was measured and observed of it,
// and what is assumed in place of the rest.
//
// It keeps no state.
package pool
