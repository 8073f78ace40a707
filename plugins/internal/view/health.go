package view

import (
	"slices"
	"time"

	"loris/logical"
)

// rebuildEnded is how long the amount of degraded data must stay the same before the
// rebuild is taken to have done all that it can.
const rebuildEnded = time.Minute

// rebuildWatch follows the progress of a rebuild.
type rebuildWatch struct {
	degraded int64     // the mebibytes that lack redundancy, or 0 if no rebuild can run
	since    time.Time // when that amount was first seen
}

// PollHealth notes how far a rebuild has got, for [Pool.Unfit]. It does no I/O.
func (p *Pool) PollHealth() {
	degraded := rebuildable(p.Condition(), p.Devices())
	p.mu.Lock()
	defer p.mu.Unlock()
	if degraded != p.rebuild.degraded {
		p.rebuild = rebuildWatch{degraded, p.now()}
	}
}

// rebuildable returns how many mebibytes lack redundancy. It returns 0 if something other
// than damage holds up their rebuild, such as a missing device or a lack of room. A lost page of
// the index counts as one more.
func rebuildable(health logical.Health, devices []logical.Device) int64 {
	away := slices.ContainsFunc(devices, func(d logical.Device) bool { return d.State != logical.Online })
	if away || health.Stopped != nil || health.Stalled != nil && !IsDamage(health.Stalled) {
		return 0
	}
	if health.MetadataLost {
		return health.Weak + 1
	}
	return health.Weak
}

// onlyLostData reports whether all that keeps the pool degraded is data or metadata without
// a good copy. That lasts until its file is deleted or repaired, so waiting would not help.
func (p *Pool) onlyLostData(health logical.Health, devices []logical.Device) bool {
	degraded := rebuildable(health, devices)
	p.mu.Lock()
	defer p.mu.Unlock()
	return degraded > 0 && degraded == p.rebuild.degraded && p.now().Sub(p.rebuild.since) >= rebuildEnded
}

// Unfit returns why background moves must wait for the pool, or "". It does no I/O.
func (p *Pool) Unfit() string {
	health, devices := p.Condition(), p.Devices()
	if health.Degraded && !p.onlyLostData(health, devices) {
		return "the pool is degraded; moves resume once it is rebuilt"
	}
	for _, d := range devices {
		if d.Leaving {
			return string(d.Name) + " is being evacuated; moves resume once it has left the pool"
		}
	}
	return ""
}
