// Package members turns paths into members of a pool: it recognises existing
// ones by their labels, and checks, formats and probes new ones.
//
// # Guarantees
//
// A path, which may be a bucket's, is only a hint. [Search] and [Open] look at a device without locking it
// or opening it for writing, and take it only if its label is the pool's. One that
// also has the signature of other software is opened only by [OpenNamed] and [SearchNamed].
//
// [Prepare] refuses before anything is written or any image is made. Only
// [Batch.Format] writes, and [Batch.Undo] takes back its labels and images.
//
// The members of an encrypted pool are locked until a [Keyring] has unlocked them.
//
// A [Batch] belongs to one goroutine. The rest keeps no state.
package members
