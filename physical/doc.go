// Package physical defines the lowest layer of Loris, and makes a device a
// member of a pool.
//
// A [Device] is an array of blocks. [Format] and [Open] turn one into a
// [Member], which has a [Label], two slots for checkpoint [Record] values, a
// region for the intent log, and a [Module] that keeps files under one [Layout].
//
// # Guarantees
//
// The label and the records stand at both ends of the device, and either end
// is enough. Each end also has a backup of the label, beyond the reach of a
// partition table, which counts only beside a record. A power cut during
// WriteRecord leaves the newest record or the new one; during Upgrade, the old label
// or the new one; during Format, the earlier member untouched, no member, or the new one.
// Records are ordered by when the device was given them, whatever their
// sequences. Those of another pool or device never count.
//
// The module, the log and the records share one device. Once a flush has failed
// for any of them, every write and flush fails for all of them.
//
// A member of an encrypted pool is an [Encrypter]. It seals its records and its module by
// itself, and the pool seals the intent log. Only the label is readable without the key.
//
// # Locking
//
// A member has one lock for its labels and records, and below that one for
// flushes. Writes of the log take the second, and the module's I/O takes neither.
package physical
