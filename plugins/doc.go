// Package plugins moves the data of a pool to the devices that suit its use.
//
// Five roles, each a subpackage with one small interface, share the work:
// classify orders the devices by their speeds, typing tells a file's type from
// its sessions, mapping says what that type needs, assign ranks the devices for
// that need, and migrate carries out the moves. A [Policy] chooses one plugin for
// each role, and a [Judge], which is the rule that shares out scarce room. The
// subpackage replay runs the same rules on a trace. docs/tiering.md gives the rules,
// and docs/extending.md says how to add a plugin.
//
// # Parts
//
// An [Engine] is a facade over these packages under internal. Each owns its state and
// its lock, and uses only those above it.
//
//	history    each file's record, saved in the state folder
//	view       the pool as tiering sees it: devices, their speeds, and what is damaged
//	config     the settings, and the policy that they name
//	stats      the value model, the budget of moves, and the journal
//	backlog    the units that wait for a background pass
//	learn      the queue from the cache, which it takes into stats and history
//	mover      passes and migrations, one at a time
//	scheduler  when a background pass is due
//
// The packages plan and value make the decisions, and change nothing in the pool.
//
// The pool itself makes cached copies, at the miss that earns them. The engine permits each
// from the budget in stats, without the mover's gate, and moves cold data out of their way.
// No part keeps a device's tier or speeds: each plan and each batch of uses asks the view.
//
// # Guarantees
//
//   - Tiering changes only where data lies, files' types and its own settings.
//   - The history is advice. Without it the engine warns and carries on.
//   - A file that cannot be moved or described is passed over for an hour. All other
//     files are still tiered.
//   - Memory does not grow with the number of files.
//   - Once a pass has followed the last activity, an engine does no I/O.
//
// # Locking
//
// Locks are taken in this order. The first five are held during I/O.
//
//  1. The mover's gate, for a whole pass or migration. A user's command interrupts a
//     background pass to get it.
//  2. Learner.learning, which keeps uses and sessions in their order.
//  3. Stats.saving, while the statistics are saved.
//  4. The history's lock. The pool is never called under it.
//  5. The config's Store.updating, while settings are stored. It is taken alone.
//  6. The mutexes of the gate, the mover, the learner's inbox, the backlog, the stats, the
//     value model and the view. Each guards a little memory, and no other lock is taken
//     while one of them is held.
//
// The pool's own locks come after 1, 2 and 5. [Engine.Observe] and [Engine.ObserveUses]
// take only locks of the last kind, so the cache never waits for tiering's I/O.
package plugins
