package txn

import (
	"maps"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
)

// Unattributed stands in the list of losses for changes to unknown files, which a
// damaged intent log has taken with it.
func Unattributed() file.ID { return file.ID{} }

// Losses lists the files that have lost data although they can be read. The list moves
// into the index at each drain. A pool of format 1 keeps it only while it is open.
type Losses struct {
	m    *Manager
	used atomic.Bool // the list may have an entry, here or in the index

	mu      sync.Mutex
	unsaved map[file.ID]index.Loss
}

// Record lists a file. It needs no lock of the pool's, and no free space.
func (l *Losses) Record(id file.ID, loss index.Loss) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unsaved == nil {
		l.unsaved = map[file.ID]index.Loss{}
	}
	l.unsaved[id] = loss
	l.used.Store(true)
	l.m.Notifier.MarkDirty()
}

// All returns the list, as far as it can be read.
func (l *Losses) All() (map[file.ID]index.Loss, error) {
	all := map[file.ID]index.Loss{}
	if !l.used.Load() {
		return all, nil
	}
	l.mu.Lock()
	maps.Copy(all, l.unsaved)
	l.mu.Unlock()
	return all, l.m.Index.Lenient().Losses(func(id file.ID, loss index.Loss) error {
		all[id] = loss
		return nil
	})
}

// Lists reports whether a file is on the list.
func (l *Losses) Lists(id file.ID) bool {
	l.mu.Lock()
	_, unsaved := l.unsaved[id]
	l.mu.Unlock()
	return unsaved || l.used.Load() && l.m.Index.HasLoss(id)
}

func (l *Losses) load() {
	_ = l.m.Index.Lenient().Losses(func(file.ID, index.Loss) error { // All reports a bad entry
		l.used.Store(true)
		return index.Stop
	})
}

// Erases reports whether a change leaves nothing of a file's data.
func Erases(c *file.Change) bool {
	return c.Kind == file.Delete || c.Kind == file.Punch && c.Span == file.Whole()
}

// admit takes the files that an operation erases off the part of the list in memory.
func (l *Losses) admit(op []file.Change) {
	for i := 0; l.used.Load() && i < len(op); i++ {
		if Erases(&op[i]) {
			l.forget(op[i].File)
		}
	}
}

func (l *Losses) forget(id file.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.unsaved, id)
}

// Erased takes a file off the part of the list in the index. A loss that was recorded
// after the file's erasure was admitted stays.
func (l *Losses) Erased(tx *Tx, id file.ID) error {
	if !l.used.Load() {
		return nil
	}
	if err := tx.SetLoss(id, 0); !index.IsDamage(err) {
		return err
	}
	return nil
}

// Clear takes a file off the list.
func (l *Losses) Clear(tx *Tx, id file.ID) error {
	l.forget(id)
	return l.Erased(tx, id)
}

// save moves the list into the index, as far as that is possible.
func (l *Losses) save(tx *Tx) error {
	if !l.used.Load() || !tx.Features.Has(record.LossList) {
		return nil
	}
	l.mu.Lock()
	unsaved := maps.Clone(l.unsaved)
	l.mu.Unlock()
	for id, loss := range unsaved {
		err := tx.SetLoss(id, loss)
		if err == nil {
			l.forget(id)
		} else if !index.IsDamage(err) {
			return err
		}
	}
	return nil
}
