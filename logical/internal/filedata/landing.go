package filedata

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/record"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
)

const (
	// smallWrite is the longest run of blocks that lands as copies.
	smallWrite = 16
	// spareShare is the part of the pool that must be free for writes to land, since copies
	// can take more than was admitted, and the blocks that they replace may stay for a while.
	spareShare = 16
)

// mustLand reports whether an edit goes to an extent of copies on the fastest devices.
func (b *batch) mustLand(id file.ID, r index.Range, e *edit, policy file.Policy) (bool, error) {
	v := b.m.Devices.View()
	if b.tx != nil && b.tx.Devices.Confined() && placer.Counted(v, policy.RAID).Width() > (v.Usable&b.reach()).Count() && b.m.Status().Features.Has(record.Flash) {
		return true, nil // it was admitted in order to land, whatever has changed since
	}
	if !e.overwrites || e.apart || b.Replay {
		return false, nil
	}
	for lo, hi := range e.written.Runs() {
		if hi-lo > smallWrite {
			return false, nil
		}
	}
	sites, err := b.landingSites(id, r, policy)
	return sites != 0, err
}

// landingSites returns the devices on which a small overwrite of a chunk would land, or none
// if it is no better off there than in the chunk's own placement.
func (s *Store) landingSites(id file.ID, r index.Range, policy file.Policy) (chunk.Devices, error) {
	v := s.m.Devices.View()
	if policy.Tier != file.TierAuto || v.Usable != v.All || !s.Flash.Allows(id) {
		return 0, nil
	}
	own, err := s.firstOverwritable(id, r, policy, false)
	if err != nil || own != nil && own.Devices()&^v.SSDs == 0 && !own.Coding.HasParity() {
		return 0, err
	}
	devices, supply, demand := s.m.Space.Ledger.State(space.Growing)
	sites, raid := placer.LandingSites(v, policy, &supply), placer.Counted(v, policy.RAID)
	switch {
	case own == nil && raid.Level != file.Parity && !s.livesOnDisks(id): // a new extent goes there anyway
		return 0, nil
	case own != nil && !own.Coding.HasParity() && (sites&v.SSDs).Count() <= (own.Devices()&v.SSDs).Count():
		return 0, nil
	}
	for n := range devices.All() {
		demand[raid.Width()] += v.Device(n).Size / spareShare / file.Block(raid.Width())
	}
	if supply.Lacks(devices, &demand) > 0 {
		return 0, nil
	}
	return sites, nil
}

// livesOnDisks reports whether a file's new extents go to slow devices, because it was moved there as a whole.
func (s *Store) livesOnDisks(id file.ID) bool {
	f, err := s.m.Index.File(id)
	return err == nil && f.Home&^s.m.Devices.View().SSDs != 0
}

// streamDisks returns the disks that data of a file goes straight to, if it has parity and
// reaches up to a block.
func (s *Store) streamDisks(policy file.Policy, end file.Block) chunk.Devices {
	if policy.RAID.Level != file.Parity || end <= policy.Stripe || policy.Tier != file.TierAuto || !s.Flash.InUse() {
		return 0
	}
	v := s.m.Devices.View()
	return placer.Disks(v, placer.Counted(v, policy.RAID))
}

// recentWrites tells a stream of small writes from scattered ones. Files share its slots.
type recentWrites [256]struct{ start, end atomic.Int64 }

// run notes a write, and returns the length of the run of writes that it ends.
func (w *recentWrites) run(id file.ID, span file.Span) file.Block {
	last := &w[uint64(id.Number)%uint64(len(w))]
	if end := file.Block(last.end.Load()); span.Start != end && span.Start != end-1 {
		last.start.Store(int64(span.Start))
	}
	last.end.Store(int64(span.End))
	return max(span.Len(), span.End-file.Block(last.start.Load()))
}

// Landed writes are folded once their window has had none for a while. Where they lie on
// SSDs alone, that would wake the disks, so it waits for longer.
const (
	coolBesideDisks = time.Hour
	coolOnSSDs      = 24 * time.Hour
	// maxWarm is how many windows are remembered. The others count as cool.
	maxWarm = 1 << 16
)

// landings knows when the windows that have had landed writes will be cool.
type landings struct {
	mu     sync.Mutex // under which nothing else is taken
	coolAt map[index.Window]time.Time
}

// noteLanding lists a window for folding.
func (b *batch) noteLanding(w *chunkWrite) error {
	window, wait := index.WindowOf(w.file.ID, w.entry.Chunk), coolBesideDisks
	if w.next.Devices()&^b.m.Devices.View().SSDs == 0 {
		wait = coolOnSSDs
	}
	b.landings.warm(window, time.Now().Add(wait))
	if w.old != nil {
		return nil
	}
	b.m.Notifier.Landed.Send()
	return b.tx.SetLanded(window, true)
}

func (l *landings) warm(w index.Window, until time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.coolAt == nil {
		l.coolAt = map[index.Window]time.Time{}
	}
	if _, known := l.coolAt[w]; known || len(l.coolAt) < maxWarm {
		l.coolAt[w] = until
	}
}

// WarmWindows returns the windows whose landed writes are not to be folded yet, and forgets
// the others.
func (s *Store) WarmWindows() map[index.Window]time.Time {
	l, now := &s.landings, time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.coolAt, func(_ index.Window, at time.Time) bool { return !at.After(now) })
	return maps.Clone(l.coolAt)
}

// FoldEvery returns how long the pool waits between two looks for cool landed writes.
func (s *Store) FoldEvery() time.Duration {
	if s.m.Status().Holders&^s.m.Devices.View().SSDs == 0 {
		return coolOnSSDs
	}
	return coolBesideDisks
}

// ReviewLanded takes a window off the list for folding if it has no landed writes left.
func ReviewLanded(tx *txn.Tx, w index.Window) error {
	listed, err := tx.IsLanded(w)
	if !listed {
		return err
	}
	landed := false
	err = tx.Ranges(w.File, w.Span(), func(r index.Range) error {
		for _, e := range r.ByPlacement() {
			pl, err := tx.PlacementOf(e)
			if err != nil {
				return err
			}
			landed = landed || pl.Landed
		}
		return nil
	})
	if err != nil || landed {
		return err
	}
	return tx.SetLanded(w, false)
}
