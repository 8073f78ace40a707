// Package precheck finds what would make an operation fail half-way, so that a
// store can refuse it before changing anything.
//
// It keeps no state, and changes nothing.
package precheck
