package devset

import "loris/logical/internal/chunk"

// Grown says that an online device's module has become larger, which its next commit stores.
func (s *Set) Grown(n chunk.Device) {
	d := s.devices[n]
	d.Size, d.dirty = max(d.Size, d.module.Usage().Size), true
	s.changed()
}
