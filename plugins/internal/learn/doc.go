// Package learn turns what the cache reports into what tiering knows. Uses of ranges go
// into the value model at once. Sessions of whole files go into the history in batches,
// where they decide each file's type.
//
// A use of a slow device is a miss. Each miss of a unit that is in use goes to the
// learner's [Backlog] as soon as the model has counted it, so that is the place for
// anything that must react to a miss before the next pass.
//
// # Locking
//
// Learner.learning keeps uses and sessions in their order, and is held during I/O. The
// inbox has a lock of its own that never is, so the cache does not wait for the learner.
package learn
