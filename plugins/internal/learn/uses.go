package learn

import (
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/value"
	"loris/plugins/internal/view"
)

// learnUses takes the queued uses into the model. The caller holds Learner.learning.
func (l *Learner) learnUses() {
	uses := l.inbox.takeUses()
	if len(uses) == 0 {
		return
	}
	now := l.Stats.Advance()
	devices, volumes := l.Pool.Devices(), l.Pool.Volumes()
	for _, u := range uses {
		if !slices.Contains(volumes, u.File.Volume) {
			continue // the use of a snapshot moves nothing
		}
		on, hit := l.locate(u, devices)
		var unit value.Unit
		if u.Read.Requests+u.Write.Requests > 0 {
			unit = l.Stats.Model().Note(u, hit)
		}
		l.Stats.Used(now, u, on, hit)
		if !hit && unit.InUse() {
			l.Backlog.Missed(unit)
		}
	}
}

// locate returns the devices of a use's data, if they matter, and whether the fast tier
// serves its reads. Data that has no place yet is bound for the fast tier.
func (l *Learner) locate(u file.Use, devices []logical.Device) (on []logical.DeviceName, hit bool) {
	tier := view.FastTierOf(devices)
	if !tier.Tiered && u.Fetched.Count < 2 {
		return nil, true
	}
	hit = true
	// A file that cannot be found is new or gone, and one that cannot be read cannot move.
	_ = l.Pool.Ranges(u.File, file.Span{Start: u.Start, End: u.Start + file.UseBlocks}, func(r logical.Range) bool {
		on = r.Devices()
		hit = slices.ContainsFunc(devices, func(d logical.Device) bool { return d.Class == tier.Class && r.Held[d.Name] > 0 })
		return false
	})
	return on, hit
}
