package maint

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/index"
)

// maxSurveyed bounds the chunks that one survey of the pending files looks at.
const maxSurveyed = 1 << 15

// lacksRedundancy reports whether an extent survives fewer losses than a policy asks for.
func lacksRedundancy(x *index.Index, e index.Extent, policy file.Policy) bool {
	pl, err := x.PlacementOf(e)
	return err == nil && pl.Coding.RAID.Spare < policy.RAID.Spare // it may have just been freed
}

// Exposed reports whether the last look of a pass found a file with less redundancy than
// its new policy asks for.
func (s *Scheduler) Exposed() bool { return s.converter.exposed.Load() }

// SurveyExposure is Exposed from a look of its own, so it also knows of the files that no
// pass has met since the pool was opened. If those are too large, it falls back on Exposed.
func (s *Scheduler) SurveyExposure() (exposed bool, err error) {
	x, surveyed := s.m.Index, 0
	over := func() error {
		surveyed++
		if exposed || surveyed > maxSurveyed {
			return index.Stop
		}
		return nil
	}
	err = x.Lenient().Pending(file.ID{}, func(id file.ID) error {
		if !x.Catalog().Volumes[id.Volume].Writable() || x.Damaged(id, true) {
			return over()
		}
		policy, err := x.EffectivePolicy(id)
		if err != nil || policy.RAID.Spare == 0 {
			return cmp.Or(err, over())
		}
		err = x.Ranges(id, file.Whole(), func(r index.Range) error {
			exposed = slices.ContainsFunc(r.Extents, func(e index.Extent) bool { return lacksRedundancy(x, e, policy) })
			return over()
		})
		return cmp.Or(err, over())
	})
	if index.IsDamage(err) { // which is reported in its own right
		err = nil
	}
	return exposed || surveyed > maxSurveyed && s.Exposed(), err
}
