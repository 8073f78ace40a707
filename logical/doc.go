// Package logical joins devices into a pool, and gives each file its own RAID
// level and devices.
//
// A [Pool] is a [file.Backing]. Its index maps each mebibyte of a file, a chunk,
// to placements, which list the pieces that hold it; snapshots and clones name
// the same placements. Data, index and pieces change in memory and in the
// modules' uncommitted state; a checkpoint commits the modules and then writes
// the record that names their roots, so it is atomic across devices.
//
// Pool is a facade over the packages under internal. Each of those owns its state and
// its locks, and imports only the ones above it. docs/design.md gives the reasons.
//
//	stripe     stripe buffers, parity, compression
//	devset     each device's state, its queue, and the choice of a copy
//	placer     where data should lie, as pure functions
//	metastore  the index's pages, and how many copies each has
//	admit      the ledger of space, and quotas
//	sorter     which operations are in the slow lane
//	txn        the Tx through which every change goes, checkpoints, the intent log
//	flash      cached copies
//	filedata   range maps, reference counts, reads and writes
//	mover      the one copier, and its throttle
//	snapshot   volumes, snapshots, destroying, rollback
//	maint      background jobs, by priority
//	fsck       the checker, and the repair
//
// # Lock order
//
// A goroutine takes locks only downwards in this list.
//
//  1. maint's step lock, for one step of a job, within the merger's turn and around its state; or snapshot's lock, for a whole rollback.
//  2. A memory token of the mover, for one step of a run.
//  3. The slow lane's lock in txn, for any Tx but an express one, and then the writer
//     lock. That guards every change to the index, the devices' states and queues, the
//     metadata's pages, and the record. A Tx lends it out while it waits for slow devices.
//  4. The cache's own lock, while it cuts a batch or admits an operation.
//  5. The stable lock in conflict. A Tx holds it while the modules and the index
//     disagree about where data lies. A read takes no lock at first, and takes the
//     read side only if that attempt meets a change or needs parity. Even then it holds
//     it across I/O only after changes have overtaken it three times.
//  6. The intent log's lock for writing, and then its lock for the copies of operations.
//  7. admit's lock for pending conversions, and then the ledger's.
//  8. Locks under which nothing else of the pool's is taken: the tree's, the quotas', the sorter's, those of flash and of its heat,
//     the watches', a run's outcome, the lists of damage and of losses, the codec's, and a disk's arm.
//
// Locks 4 and 5 are never held together. Admit and Sync do not need the writer lock,
// unless Sync needs a checkpoint. Everyone outside a Tx learns of devices, totals and
// volumes from immutable values that the last Tx published. A device that hangs is given
// up under none of these locks, since a Tx may be stuck in it.
package logical
