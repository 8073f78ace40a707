// Package maint does a pool's background work, by priority.
//
// A job does its work in bounded steps, and keeps a cursor between them. The
// [Scheduler] makes passes over all kinds of job, and between any two steps takes the
// most urgent one that has work left. What a job has yet to do is listed in the index,
// so it goes on after a restart. Repairs of what reads have met, and compaction in idle
// time, are short and run beside the passes.
//
// A new background job is a type with a Step method in this package, a priority, and a
// line in [Scheduler.jobs]. It reads the index without a lock, changes it in a Tx, and
// copies data through a [mover.Run]. It needs no lock of its own.
//
// # Locking
//
// The scheduler holds its pass lock for a whole pass, before any other lock.
package maint
