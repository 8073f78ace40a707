// Package stats owns the figures that outlast a remount: the value model of the units,
// the budget of moves, and the journal that describes tiering to people. The three are
// saved together, as one bundle of the history.
//
// # Locking
//
// Stats.saving is held during a save, which takes the history's lock. Stats.mu guards the
// budget and the journal, and is never held during I/O. The model has its own lock.
package stats
