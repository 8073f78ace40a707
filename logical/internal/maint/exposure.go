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
	look := survey{index: s.m.Index}
	err = look.loggedPolicies(s.m.Unreplayed())
	if err == nil {
		err = look.pendingFiles()
	}
	if index.IsDamage(err) { // which is reported in its own right
		err = nil
	}
	return look.exposed || look.chunks > maxSurveyed && s.Exposed(), err
}

// survey looks for an extent that lacks the redundancy of its file's policy.
type survey struct {
	index   *index.Index
	chunks  int
	exposed bool
}

func (s *survey) spend() error {
	s.chunks++
	if s.exposed || s.chunks > maxSurveyed {
		return index.Stop
	}
	return nil
}

func (s *survey) file(id file.ID, policy file.Policy) error {
	if policy.RAID.Spare == 0 || s.exposed {
		return nil
	}
	return s.index.Ranges(id, file.Whole(), func(r index.Range) error {
		s.exposed = slices.ContainsFunc(r.Extents, func(e index.Extent) bool { return lacksRedundancy(s.index, e, policy) })
		return s.spend()
	})
}

func (s *survey) pendingFiles() error {
	return s.index.Lenient().Pending(file.ID{}, func(id file.ID) error {
		if !s.index.Catalog().Volumes[id.Volume].Writable() || s.index.Damaged(id, true) {
			return s.spend()
		}
		policy, err := s.index.EffectivePolicy(id)
		if err != nil {
			return err
		}
		return cmp.Or(s.file(id, policy), s.spend())
	})
}

// loggedPolicies looks at the policies in the intent log of a pool that is only read.
func (s *survey) loggedPolicies(log [][]file.Change) error {
	for _, c := range slices.Concat(log...) {
		if c.Kind != file.SetAttr && c.Kind != file.RemoveAttr || c.Key != file.PolicyKey {
			continue
		}
		policy, _ := file.DecodePolicy(c.Value) // none is the default
		if err := s.file(c.File, s.index.Catalog().WithDefaults(c.File.Volume, policy)); err != nil {
			return err
		}
	}
	return nil
}
