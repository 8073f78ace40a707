package plan

import (
	"math"
	"slices"

	"loris/file"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// holding returns what a subject gains from a device, against the device that it would fall back to.
func (s *subject) holding(d *device) value.Candidate {
	c := value.Candidate{Unit: s.unit, Weight: s.weight()}
	if next := s.fallback(d); next != nil {
		c.Gain = c.Weight * max(0, c.Use.Gain(next.Speeds, d.Speeds))
		c.Seek = c.Weight * max(0, c.Use.OneSeek().Gain(next.Speeds, d.Speeds))
	}
	return c
}

// moving returns what a part with some use gains by giving up the worst of its
// devices for another.
func (r *ranking) moving(s *subject, use usage.Traffic, p part, on []*device, d *device) value.Candidate {
	worst, to := on[len(on)-1], append(slices.Clone(on[:len(on)-1]), d)
	c := value.Candidate{Unit: s.unit, Weight: s.weight(), Cost: r.cost(s, p.piece, worst, d), Sideways: worst.Tier == d.Tier}
	c.Bytes, c.Gain = s.dataOf(p), c.Weight*s.gain(use, p, on, to)
	c.Seek = c.Weight * (s.seconds(use.OneSeek(), on) - s.seconds(use.OneSeek(), to))
	if !s.entire && d.slowerInAll(worst) {
		// The plugins rank it higher, so they know something that the speeds do not.
		c.Gain, c.Seek = -c.Gain, -c.Seek
	}
	return c
}

// cost returns the seconds that it takes to copy a piece. A unit that follows one
// of like use moves with it, and so needs no seek.
func (r *ranking) cost(s *subject, piece int64, from, to *device) float64 {
	flow := usage.Flow{Bytes: float64(piece), Seeks: 1}
	if s.inUse && !s.entire && s.span.Start > 0 {
		before, own := r.Model.Get(value.Key{File: s.id, Start: s.span.Start - r.unit}), s.unit.Use
		if before.Reused && 2*before.Use.Seconds(from.Speeds) >= own.Seconds(from.Speeds) {
			flow.Seeks = 0
		}
	}
	return usage.Traffic{Read: flow}.Seconds(from.Speeds) + usage.Traffic{Write: flow}.Seconds(to.Speeds)
}

func (r *ranking) worth(s *subject, d *device) value.Worth {
	switch {
	case s.pinnedTo(d):
		return value.Worth{Grade: value.Fixed}
	case s.inUse || s.held && r.Now.Sub(s.record.Hold.Since) < r.fade():
		return value.Holding(r.policy, s.holding(d))
	}
	w := value.Worth{Grade: value.Fresh}
	if s.idle == r.fade() {
		w.Grade = value.Stale
	}
	// Cold files are told apart by what one read of them would cost, so the large
	// and the old ones go first.
	if next, bytes := s.fallback(d), float64(s.Blocks.Bytes()); next != nil && bytes > 0 {
		read := usage.Traffic{Read: usage.Flow{Bytes: bytes, Seeks: 1}}.Aged(s.idle, r.Settings.HalfLife)
		w.Value = max(0, read.Gain(next.Speeds, d.Speeds)) * s.weight() / bytes
	}
	return w
}

// seconds returns how long some traffic would take on some devices. A mirror is
// read from its quickest copy.
func (s *profile) seconds(t usage.Traffic, on []*device) float64 {
	var reads, writes float64
	quickest := math.Inf(1)
	for _, d := range on {
		read := usage.Traffic{Read: t.Read}.Seconds(d.Speeds)
		reads, quickest = reads+read/float64(len(on)), min(quickest, read)
		writes += usage.Traffic{Write: t.Write}.Seconds(d.Speeds) / float64(len(on))
	}
	if s.Policy.RAID.Level == file.Mirror {
		reads = quickest
	}
	return reads + writes
}

// dataOf returns the bytes of the file that a part holds.
func (s *profile) dataOf(p part) int64 { return p.piece * int64(max(1, s.Policy.RAID.Data)) }

// gain returns the seconds that a subject's traffic saves if a part of it moves.
// The part gets its share by size.
func (s *subject) gain(t usage.Traffic, p part, from, to []*device) float64 {
	share := min(1, float64(s.dataOf(p))/float64(max(1, s.unit.Bytes)))
	return share * (s.seconds(t, from) - s.seconds(t, to))
}
