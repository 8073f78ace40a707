package txn

import (
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
)

// LoadObservations takes what is known of the devices' speeds from the pool's settings. That
// changes nothing on a device, so it needs no Tx, and works in a read-only pool.
func (m *Manager) LoadObservations(settings map[string]string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state.Devices.LoadObservations(settings)
}

// SetObservation changes what is known of a device's speeds, and stores that.
func (tx *Tx) SetObservation(n chunk.Device, o devset.Observation) error {
	tx.Devices.SetObservation(n, o)
	return tx.SetSetting(o.Setting(tx.Devices.View().Device(n).ID))
}

// storeObservations stores those of recruits that have joined. If that part of the index is
// lost, their tiers are fixed from the next mount on.
func (tx *Tx) storeObservations(recruits []devset.Recruit) error {
	for _, r := range recruits {
		o := tx.Devices.View().Device(r.Number()).Observation
		if !o.Follows {
			continue
		}
		if err := tx.SetObservation(r.Number(), o); err != nil && !index.IsDamage(err) {
			return err
		}
	}
	return nil
}
