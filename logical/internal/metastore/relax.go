package metastore

import (
	"slices"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
)

// leastNeed is that of a pool in which nothing has redundancy.
func leastNeed() Need { return Need{minCopies, record.Reliance{Copies: 1}} }

// atMost returns what both needs ask for.
func (n Need) atMost(other Need) Need {
	return Need{
		min(n.Copies, other.Copies),
		record.Reliance{Copies: min(n.Reliance.Copies, other.Reliance.Copies), Pinned: n.Reliance.Pinned && other.Reliance.Pinned},
	}
}

// asked returns what the defaults, the files, the snapshots and the stored data of an index
// ask for now. It does no I/O, and has no answer while the index is damaged or uncounted.
func (n *Needs) asked(x *index.Index) (need Need, known bool) {
	v, tally, catalog := n.devices.View(), x.Totals().Tally, x.Catalog()
	if tally == nil || !v.Complete() || len(x.LostPages()) > 0 {
		return Need{}, false
	}
	defaults := map[file.Policy]file.VolumeID{}
	for id, volume := range catalog.Volumes {
		defaults[volume.Policy] = id
	}
	for id, snapshot := range catalog.Snapshots {
		defaults[snapshot.Policy] = id
	}
	need = leastNeed()
	for _, own := range append(tally.Policies(), index.Asked{}) {
		for _, id := range defaults { // the tally does not know whose default a file follows
			need = need.atLeast(needFor(v, catalog.WithDefaults(id, file.Policy{RAID: own.RAID, Tier: own.Tier})))
		}
	}
	for raid := range tally.Levels() {
		need = need.atLeast(needFor(v, file.Policy{RAID: raid}))
	}
	return need, true
}

// Excessive reports whether the metadata is kept safer than anything in the index asks for.
func (n *Needs) Excessive(x *index.Index) bool {
	need, known := n.asked(x)
	return known && n.Wanted().atMost(need) != n.Wanted()
}

// Watch notes what the policies that are protected during it need.
type Watch struct {
	needs *Needs
	need  Need // under their lock
}

// Watch begins a watch.
func (n *Needs) Watch() *Watch {
	n.mu.Lock()
	defer n.mu.Unlock()
	w := &Watch{n, leastNeed()}
	n.watches = append(n.watches, w)
	return w
}

// Stop ends the watch.
func (w *Watch) Stop() {
	w.needs.mu.Lock()
	defer w.needs.mu.Unlock()
	w.needs.watches = slices.DeleteFunc(w.needs.watches, func(other *Watch) bool { return other == w })
}

// Relax lowers what is wanted of the metadata to what the index and a watch still ask for,
// and reports whether that is less. The index must hold all operations from before the watch.
func (s *Store) Relax(x *index.Index, w *Watch) (lowered bool) {
	n := s.Needs
	need, known := n.asked(x)
	if !known {
		return false
	}
	n.mu.Lock()
	before := n.Wanted()
	after := before.atMost(need.atLeast(w.need))
	n.wanted.Store(&after)
	n.mu.Unlock()
	if after == before {
		return false
	}
	s.FollowPolicies()
	s.changes++
	n.notifier.Work.Send()
	return true
}
