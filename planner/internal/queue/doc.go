// Package queue solves closed queueing networks by mean value analysis.
//
// Classes that share no centre are solved apart. Each such part is solved exactly
// if that takes few enough steps, and otherwise by the Bard-Schweitzer approximation.
// A [Network] keeps its memory from one use to the next, and is for one goroutine.
package queue
