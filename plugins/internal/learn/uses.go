package learn

import (
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/value"
	"loris/plugins/internal/view"
)

// site says where the data of a use lies.
type site struct {
	on      []logical.DeviceName // if they matter
	fastest bool                 // the fastest tier has it, or a cached copy stands in for that
	cached  bool                 // some of it has a cached copy
	// Whether flash serves most of its reads, besides through cached copies, and takes its writes.
	// In a pool without flash, the fastest tier counts.
	reads, writes bool
}

// learnUses takes the queued uses into the model. The caller holds Learner.learning.
func (l *Learner) learnUses() {
	uses := l.inbox.takeUses()
	if len(uses) == 0 {
		return
	}
	now, devices, volumes := l.Stats.Advance(), l.Pool.Devices(), l.Pool.Volumes()
	uses = slices.DeleteFunc(uses, func(u file.Use) bool { return !slices.Contains(volumes, u.File.Volume) }) // the use of a snapshot moves nothing
	sites := make([]site, len(uses))
	for i, u := range uses {
		sites[i] = l.locate(u, devices)
	}
	misses := l.missesBeforeCopies(uses, sites)
	for i, u := range uses {
		at := sites[i]
		var unit value.Unit
		if u.Read.Requests+u.Write.Requests > 0 {
			unit = l.Stats.Model().Note(u, at.fastest)
		}
		hits := at.hits(u)
		if at.cached {
			missed := min(misses, u.Fetched.Count, u.Read.Requests)
			hits, misses = hits-missed, misses-missed
		}
		l.Stats.Used(now, u, at.readFrom(), hits)
		if !at.fastest && unit.InUse() {
			l.Backlog.Missed(unit)
		}
	}
}

func (s site) hits(u file.Use) (hits int64) {
	if s.reads || s.cached {
		hits += u.Read.Requests
	}
	if s.writes {
		hits += u.Write.Requests
	}
	return hits
}

// readFrom returns the devices whose speed a use shows. One of a cached copy shows none of theirs.
func (s site) readFrom() []logical.DeviceName {
	if s.cached {
		return nil
	}
	return s.on
}

// missesBeforeCopies returns how many reads of the uses that have a cached copy went to a slow
// device all the same. A use is reported a second late, when its misses have earned the copy.
// So the pool counts all misses, and those that the other uses explain are taken off.
func (l *Learner) missesBeforeCopies(uses []file.Use, sites []site) int64 {
	counted := l.Pool.FlashDemand().Misses
	misses := counted - l.misses
	l.misses = counted
	for i, u := range uses {
		if !sites[i].cached && !sites[i].reads {
			misses -= u.Fetched.Count
		}
	}
	return max(0, misses)
}

// locate finds a use's data. Data that has no place yet is bound for the fastest tier.
func (l *Learner) locate(u file.Use, devices []logical.Device) site {
	at := site{fastest: true, reads: true, writes: true}
	if !view.FastTierOf(devices).Tiered && u.Fetched.Count < 2 {
		return at
	}
	// A file that cannot be found is new or gone, and one that cannot be read cannot move.
	_ = l.Pool.Ranges(u.File, file.Span{Start: u.Start, End: u.Start + file.UseBlocks}, func(r logical.Range) bool {
		at = siteOf(r, devices)
		return false
	})
	return at
}

func siteOf(r logical.Range, devices []logical.Device) site {
	var held, onFastest, onFlash file.Block
	for _, d := range devices {
		held += r.Held[d.Name]
		if d.Tier == 0 {
			onFastest += r.Held[d.Name]
		}
		if d.Flash || d.Tier == 0 {
			onFlash += r.Held[d.Name]
		}
	}
	// An SSD may hold only a few overwritten blocks, or one shard of a stripe.
	piece := held / file.Block(max(1, r.RAID.Width()))
	most := 2 * onFlash / file.Block(max(1, r.RAID.Data))
	cached := len(r.Cached) > 0
	return site{on: r.Devices(), fastest: onFastest > 0 || cached, cached: cached, reads: most >= piece, writes: onFlash > 0}
}
