package plan

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

const (
	// copyFloorShare is the part of an SSD that cached copies leave free.
	copyFloorShare = 16
	// MaxCached is the share of an SSD up to which cold data makes way for cached copies.
	MaxCached = 0.75
	// batchShare is the part of an SSD that one clearing makes free beyond its cached copies.
	batchShare = 4
	// streamBytes is the length from which the pool takes a read of a large file for part of
	// a stream, which earns no cached copy.
	streamBytes = 128 << 10
)

// spare is what the device has free for more cached copies.
func (d *device) spare() int64 { return d.Free - d.Cached - d.Size/copyFloorShare }

// uncleared returns how much cold data a clearing moves off the device.
func (d *device) uncleared() int64 {
	if !d.Flash || !d.fast {
		return 0
	}
	return min(d.Size/batchShare, int64(MaxCached*float64(d.Size))-d.Cached) - d.spare()
}

// NeedsClearing reports whether cold data should leave an SSD in one large batch: because that
// is short of headroom, because new data is about to push its cached copies out, or because it
// has little room for more of those while they are in demand. It costs no I/O.
func NeedsClearing(all []logical.Device, headroom float64, demand bool) bool {
	devices := devicesOf(all, headroom)
	if !cachesFor(devices) {
		return false
	}
	return slices.ContainsFunc(devices, func(d *device) bool {
		batch := d.Size / batchShare
		urgent := demand || d.lacks(patientSlack) || d.Cached > 0 && d.spare() < batch/4
		return urgent && d.uncleared() > batch/2 && slices.ContainsFunc(devices, d.canDemoteTo)
	})
}

// cachesFor reports whether some devices have both SSDs, and others for those to cache.
func cachesFor(devices []*device) bool {
	return len(flashOf(devices)) > 0 && len(flashOf(devices)) < len(devices)
}

func flashOf(devices []*device) []*device {
	return slices.DeleteFunc(slices.Clone(devices), func(d *device) bool { return !d.Flash })
}

// clear moves cold data off an SSD, so that cached copies and new data find room for a long while.
func (r *Round) clear(d *device) {
	if d.uncleared() <= 0 {
		return
	}
	r.unscanned = false
	reason := "it was cold, and " + string(d.Name) + " keeps room for new data and cached copies"
	r.evictUntil(d, d.room()+d.uncleared(), reason, func(victim *subject) bool { return r.worth(victim, d).Grade < value.Warm })
	r.plan.More = r.plan.More || r.unscanned
}

// leftToCopies reports whether cached copies serve a subject's reads from a device, or will
// once they are repeated, so that those reads are no reason to move it.
func (r *ranking) leftToCopies(s *subject, from *device) bool {
	reads := s.unit.Use.Read
	short := s.Size < usage.Small || reads.Bytes < streamBytes*reads.Seeks
	return r.Caching && !r.Eager && !s.entire && !from.Flash && reads.Seeks > 0 && short
}

// splitsStripe reports whether giving up a device for a faster one would put only some shards of
// a parity stripe on fast devices. Most reads and all writes would still wait for the others.
// Without cached copies, that is still the best that can be had.
func (r *ranking) splitsStripe(s *subject, from, to *device) bool {
	if !r.Caching || s.Policy.RAID.Level != file.Parity || to.Tier >= from.Tier || s.pinnedTo(to) {
		return false
	}
	faster := slices.DeleteFunc(slices.Clone(r.devices), func(d *device) bool { return d.Tier >= from.Tier })
	return len(faster) < s.width()
}

// cachedReason explains a file whose reads are left to cached copies.
func (r *ranking) cachedReason(seen tally) string {
	rest := fmt.Sprintf("Its data stays on %s.", listOf(seen.on))
	switch {
	case len(seen.cached) > 0:
		return fmt.Sprintf("What programs have read more than once has a cached copy on %s. %s", listOf(seen.cached), rest)
	case r.Writes < chunk:
		return "It gets no cached copy for now, because the day's writes to the SSDs are used up. " + rest
	}
	return fmt.Sprintf("What programs read again gets a cached copy on %s, unless hotter data has the room. %s", listOf(flashOf(r.devices)), rest)
}
