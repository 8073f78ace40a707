// Package scheduler decides when a background pass is due and how much it looks at. It
// plans the pass within the budget, and has the mover carry it out.
//
// It polls counters that cost no I/O, so an idle pool stays idle.
//
// # Locking
//
// None. All of a [Scheduler]'s state belongs to the goroutine that runs it. It holds the
// mover's gate during a pass.
package scheduler
