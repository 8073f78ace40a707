// Package plugins moves the data of a pool to the devices that suit its use.
//
// Five roles, each a subpackage with one small interface, share the work:
// classify orders the devices by their speeds, typing tells a file's type from
// its sessions, mapping says what that type needs, assign ranks the devices for
// that need, and migrate carries out the moves. A [Policy] chooses one plugin for
// each role, and a [Judge], which shares out scarce room. An [Engine] runs the pool's
// policy, and keeps the statistics and the history. The subpackage replay runs the
// same judges on a trace. docs/tiering.md gives the rules, and docs/extending.md says
// how to add a plugin.
//
// # Guarantees
//
//   - Tiering changes only where data lies, files' types and its own settings.
//   - The history is advice. Without it the engine warns and carries on.
//   - Memory does not grow with the number of files.
//   - Once a pass has followed the last activity, an engine does no I/O.
//
// # Locking
//
// One pass or migration at a time holds the mover's lock; one that a user asks
// for interrupts a background pass. The learner's lock comes next, and keeps
// uses and sessions in their order on their way in. Engine.mu comes last,
// guards the small shared state, and is never held during I/O.
package plugins
