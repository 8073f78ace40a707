package txn

import "loris/logical/internal/chunk"

// Deferred is work that writes to devices first, and names what it wrote later. A Tx can
// leave it half done, for later ones of the same caller to add to. Any other Tx finishes
// it first, but for an express one, which may change the index and the fast devices
// between any two of its steps.
type Deferred interface {
	// Advance does the next step. Unless that was the last, it returns a function that
	// waits for the I/O which the step has started. That needs no lock, and may be called
	// any number of times. Advance is not called again before it has returned.
	Advance(*Tx) (wait func(), err error)
}

// Defer leaves work for the next Tx to finish, unless that continues it.
func (tx *Tx) Defer(work Deferred) { tx.deferred = work }

// FinishDeferred finishes the deferred work, if there is any. A failure stops the pool.
func (tx *Tx) FinishDeferred() error {
	for tx.deferred != nil {
		if tx.awaited != nil {
			if err := tx.Await(tx.awaited); err != nil {
				_ = tx.Devices.Flush() // whose buffers are about to go
				return err
			}
		}
		work := tx.deferred
		if work == nil { // an express Tx had to finish it
			break
		}
		tx.deferred, tx.awaited = nil, nil
		wait, err := work.Advance(tx)
		if err != nil {
			return tx.m.stop(err)
		}
		if wait != nil {
			tx.deferred, tx.awaited = work, wait
		}
	}
	return nil
}

// FinishAtOnce is FinishDeferred, and lets no express Tx come between.
func (tx *Tx) FinishAtOnce() error {
	yields := tx.yields
	tx.yields = false
	defer func() { tx.yields = yields }()
	return tx.FinishDeferred()
}

// Await runs a function that waits for devices, or only reads from them. Meanwhile, express
// Txs may drain the fast lane and take checkpoints, so the index must hold no half change.
// It fails if the pool has stopped.
func (tx *Tx) Await(wait func()) error {
	if !tx.yields || tx.fastDevices() == 0 {
		wait()
		return nil
	}
	tx.Publish()
	before := tx.version()
	tx.m.mu.Unlock()
	func() {
		defer tx.m.mu.Lock()
		wait()
	}()
	tx.lent += tx.version() - before
	return tx.m.Stopped()
}

// Flush hands each module its queue, and waits for them as Await does.
func (tx *Tx) Flush() error {
	if err := tx.Await(tx.Devices.Send().Wait); err != nil {
		return err
	}
	return tx.Devices.Flush()
}

// Compact has an online device's module do one step of cleaning, defragmenting or discarding.
func (tx *Tx) Compact(n chunk.Device) (more, changed bool, err error) {
	step := tx.Devices.StartCompaction(n)
	err = tx.Flush()
	if step.Changed {
		tx.Devices.Compacted(n)
	} else if !step.More {
		tx.Devices.Tidied(n)
	}
	return step.More, step.Changed, err
}
