// Package utility compiles and runs the expression that says what a design is worth.
// An expression is pure, and bounded in length, nesting and memory.
package utility
