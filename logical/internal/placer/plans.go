package placer

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
)

// Rebuild restores a chunk's redundancy, and takes it off evacuating devices. The rows
// of abandoned devices go even if they cannot be copied.
func Rebuild(abandon chunk.Devices) Plan {
	return func(v *devset.View, old *chunk.Placement, supply *Supply) Target {
		var replacements chunk.Devices
		for n := range (old.Devices() & v.All &^ v.Staying).All() {
			replacements |= v.Device(n).Replacements
		}
		form := recoded(old, Narrowed(v, old.Coding))
		order := slices.Concat(keepers(v, old, form.Coding), slices.Collect((replacements & v.Usable).All()), near(v, old, supply))
		t := arrange(old, form, order, supply)
		if t.Short {
			t = arrange(old, form, order, withSlack(v, supply, v.Usable, space.Neutral))
		}
		t.Vital, t.Abandon = true, abandon
		return t
	}
}

// Repair rewrites bad and outvoted rows where they are, and tries lost blocks again.
func Repair(bad, outvoted []chunk.Piece) Plan {
	return func(v *devset.View, old *chunk.Placement, _ *Supply) Target {
		rewrite := slices.DeleteFunc(slices.Concat(bad, outvoted), func(piece chunk.Piece) bool { return !v.Usable.Has(piece.Device) })
		return Target{Next: old.Clone(), Rewrite: rewrite, Distrust: outvoted, Vital: true}
	}
}

// Salvage takes a chunk off a broken device. What only that has is copied, if it can
// still be read; the rest is rebuilt once the device is empty.
func Salvage(broken chunk.Device) Plan {
	return func(v *devset.View, old *chunk.Placement, supply *Supply) Target {
		if old.Unreadable(v.Online) == old.Unreadable(v.Online|broken.Set()) {
			next := old.Clone()
			next.Pieces = slices.DeleteFunc(next.Pieces, func(piece chunk.Piece) bool { return piece.Device == broken })
			return Target{Next: next, Vital: true}
		}
		order := slices.Concat(keepers(v.Without(broken.Set()), old, old.Coding), near(v, old, supply))
		t := arrange(old, recoded(old, old.Coding), order, supply)
		if t.Short {
			t = Target{Next: doubleUp(v, old, broken, supply)}
		}
		t.Vital, t.Abandon = true, broken.Set()
		return t
	}
}

// doubleUp puts a device's pieces on the best other one that has room, or returns nil.
func doubleUp(v *devset.View, old *chunk.Placement, from chunk.Device, supply *Supply) *chunk.Placement {
	for _, to := range Rank(v, v.Usable, supply, Preference{}) {
		if supply[to] >= space.Cost(old.Data.Count()) {
			return transferred(old, from, to)
		}
	}
	return nil
}

// transferred returns a placement with one device's pieces on another.
func transferred(old *chunk.Placement, from, to chunk.Device) *chunk.Placement {
	next := old.Clone()
	next.Pieces = nil
	for _, piece := range old.Pieces {
		if piece.Device == from {
			piece.Device = to
		}
		next.Add(piece)
	}
	return next
}

// Rebalance moves a chunk's piece from its fullest device to the emptiest other.
func Rebalance(v *devset.View, old *chunk.Placement, supply *Supply) Target {
	holders := slices.Collect((v.Usable & old.Devices()).All())
	others := slices.Collect((v.Usable &^ old.Devices()).All())
	if len(holders) == 0 || len(others) == 0 {
		return Target{}
	}
	byRoom := func(a, b chunk.Device) int { return cmp.Compare(supply[a], supply[b]) }
	from, to := slices.MinFunc(holders, byRoom), slices.MaxFunc(others, byRoom)
	if supply[to] < max(0, supply[from])+3*chunk.Blocks {
		return Target{}
	}
	for _, piece := range old.Pieces {
		if piece.Device == from {
			supply[from] += piece.Rows.Count()
		}
	}
	return Target{Next: transferred(old, from, to)}
}

// wasteShare is the part of a placement that parity may keep from being freed,
// before the placement is coded anew.
const wasteShare = 8

// Wasteful reports whether a placement should be coded anew without the blocks that
// are stored only because parity covers them.
func Wasteful(pl *chunk.Placement, needed chunk.Bits) bool {
	idle := pl.Data.Minus(pl.Stored(needed))
	if !pl.Coding.HasParity() || idle.Empty() || needed.Empty() {
		return false
	}
	return wasteShare*idle.Count() >= pl.Data.Count() || !pl.Lost.Or(pl.Unreadable(chunk.AllDevices)).And(idle).Empty()
}

// Compact codes a wasteful chunk anew with only the blocks that are needed.
func Compact(v *devset.View, old *chunk.Placement, needed chunk.Bits, supply *Supply) Target {
	if !Wasteful(old, needed) || old.Devices()&^v.Usable != 0 {
		return Target{}
	}
	form := recoded(old.Trimmed(needed), old.Coding)
	form.Side, form.Data = !old.Side, old.Stored(needed)
	order := slices.Concat(keepers(v, old, old.Coding), near(v, old, supply))
	t := arrange(old, form, order, withSlack(v, supply, old.Devices(), space.Freeing))
	t.Frees, t.Short = true, false
	return t
}

// Demote takes a chunk off the SSDs, as far as there are other devices.
func Demote(v *devset.View, old *chunk.Placement, supply *Supply) Target {
	t := arrangeNear(v, old, recoded(old, old.Coding), Roomy(v, v.Usable&^v.SSDs, supply), supply)
	if t.Short {
		return Target{}
	}
	return t
}

// SSDsWanted reports whether an SSD is half full. Until then, what only snapshots
// hold is no reason to wake a disk.
func SSDsWanted(v *devset.View) bool {
	return v.Usable&v.SSDs&v.Where(func(d *devset.DeviceView) bool { return 2*d.Usage.Used > d.Usage.Size }) != 0
}

// Owner is a file that wants a chunk laid out by its policy.
type Owner struct {
	Policy file.Policy
	Hint   chunk.Hint
	Refs   *chunk.RefCounts // of all the chunk's owners
	// Preferred are the devices that the data should lie on, best first.
	Preferred []chunk.Device
	// Yields says that data which has an owner with another hint does not move.
	Yields bool
	// Recompresses says that data which has none is compressed or decompressed.
	Recompresses bool
}

// Conform lays a chunk out by an owner's policy, on the preferred devices as far as
// they go, and otherwise where it is. It keeps the redundancy that others ask for.
func Conform(v *devset.View, old *chunk.Placement, o Owner, supply *Supply) Target {
	conflict := o.Refs.Conflicts(o.Hint)
	first := slices.DeleteFunc(slices.Clone(o.Preferred), func(n chunk.Device) bool { return !v.Usable.Has(n) || o.Yields && conflict })
	coding := old.Coding
	if !Suits(v, coding, o.Policy) && !KeptForOthers(o.Refs, old, o.Policy) {
		coding = Coding(v, o.Policy, supply)
	}
	form, recompress := recoded(old, coding), false
	if o.Recompresses && old.Compressing != Compresses(o.Policy) && !conflict {
		form.Compressing = !old.Compressing
		recompress = form.Compressing || !old.Compressed.Empty()
	}
	if recompress {
		form.Side, form.Data, form.Compressed = !old.Side, old.Contents(), chunk.Bits{}
	}
	t := arrangeNear(v, old, form, first, supply)
	t.Recompress = recompress
	return t
}

// Insist returns a plan that is short unless it uses some devices as far as it can.
func Insist(plan Plan, to chunk.Devices) Plan {
	return func(v *devset.View, old *chunk.Placement, supply *Supply) Target {
		t := plan(v, old, supply)
		if t.Gone {
			return t
		}
		if next := cmp.Or(t.Next, old); (next.Devices() & to).Count() < min(to.Count(), next.Devices().Count()) {
			return Target{Short: true}
		}
		// A chunk that is short of pieces for want of devices may still move.
		t.Short = t.Short && v.Usable.Count() >= old.Coding.RAID.Width()
		return t
	}
}
