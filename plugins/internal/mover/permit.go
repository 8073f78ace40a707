package mover

import "loris/file"

// Permit reports whether the pool may write so many bytes as a cached copy, and counts them
// against the day's writes. It does no I/O, and does not need the gate.
func (m *Mover) Permit(_ file.ID, bytes int64) bool {
	_, policy := m.Config.Current()
	if !policy.Caches() || m.gate.life.Err() != nil {
		return false
	}
	granted := m.Stats.TrySpend(m.Now(), bytes)
	if !granted {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.writeLimited = true
	}
	return granted
}

// Caching reports whether the pool makes cached copies.
func (m *Mover) Caching() bool {
	_, policy := m.Config.Current()
	return policy.Caches() && m.Pool.UsesFlash()
}
