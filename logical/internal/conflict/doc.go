// Package conflict tells work that runs without the writer lock that a change has
// overtaken it. [Reads] does so for programs' reads, and [Watches] for the mover.
package conflict
