// Package maint does a pool's background work, by priority.
//
// A job does its work in bounded steps. The [Scheduler] keeps a queue with one place for
// each kind of job, and between any two steps takes the most urgent one that has work
// left. What a job has yet to do is listed in the index, or else kept as a cursor among
// the pool's settings, so it goes on after a restart. Repairs of what reads have met, and
// compaction in idle time, are short and run beside the jobs.
//
// A new background job is a type with a Step method in this package, a priority, and a
// line in [Scheduler.kinds]. It reads the index without a lock, changes it in a Tx, and
// copies data through a [mover.Run]. It tells its gauge what it expects to do and what it
// has done, and is then listed, and can be paused. It needs no lock of its own.
//
// # Locking
//
// The step lock is held for one step of one job, before any other lock. A gauge's lock for
// watchers may be taken under the writer lock. Nothing is taken under its other lock.
package maint
