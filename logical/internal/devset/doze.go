package devset

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/physical"
)

// maxDozingFrees is the most blocks that may wait to be freed on a device that is left alone.
const maxDozingFrees file.Block = 1 << 30 / file.BlockSize

// LetDoze says whether slow devices are left alone while they have only a little to free.
// Otherwise each overwrite that lands on the SSDs would wake a disk. It needs no lock.
func (r *Reader) LetDoze(on bool) { r.doze.Store(on) }

// Rouse has the next checkpoint carry out all deferred frees.
func (s *Set) Rouse() {
	s.roused = true
	if s.due(s.View().Online, true) != 0 {
		s.changes.Add(1)
	}
}

// Awake returns those of some devices that the next checkpoint should have commit, and ends
// the effect of Rouse.
func (s *Set) Awake(among chunk.Devices) (awake chunk.Devices) {
	for d := range s.each(among) {
		if !s.dozes(d) {
			awake |= d.Number.Set()
		}
	}
	s.roused = false
	return awake
}

func (s *Set) dozes(d *device) bool {
	if !s.doze.Load() || s.roused || d.module == nil || d.Class != physical.HDD || d.Evacuating || d.named || d.unreleased {
		return false
	}
	return len(d.frees) < s.config.Limits.DeferredFrees/4 && d.freeing < min(maxDozingFrees, d.module.Usage().Free()/8) && !d.compacted
}

// Awaiting returns the regions that are marked as dirty on a device only because of its
// deferred frees. A resync has nothing to do for them.
func (s *Set) Awaiting(n chunk.Device) map[chunk.Region]bool {
	regions := map[chunk.Region]bool{}
	for region, m := range s.devices[n].marks {
		if m.ours {
			regions[region] = true
		}
	}
	return regions
}

// Tidied says that a device has nothing left to compact.
func (s *Set) Tidied(n chunk.Device) { s.devices[n].untidy = false }

// Resting reports whether a slow device is better left alone than asked for something to
// compact, as nothing has been written to it since it was last asked.
func (s *Set) Resting(n chunk.Device) bool {
	d := s.devices[n]
	return s.doze.Load() && d.Class == physical.HDD && !d.untidy
}
