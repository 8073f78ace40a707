package logical

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/txn"
)

// Settings returns all that is stored as a setting. Only the [Pool.Tunables], whose names
// begin with "pool.", mean anything to the pool itself.
func (p *Pool) Settings() (map[string]string, error) { return p.txn.Index.Settings() }

// SetSettings stores settings durably.
func (p *Pool) SetSettings(settings map[string]string) error {
	for name, value := range settings {
		if len(name) > file.MaxKeyLen || len(value) > file.MaxValueLen {
			return fmt.Errorf("the setting %.40s is %w", name, file.ErrTooLarge)
		}
	}
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		for name, value := range settings {
			if err := tx.PutSetting(name, value); err != nil {
				return err
			}
		}
		return nil
	})
}

// Tunables returns the settings that steer the pool itself, such as timeout, as text.
// It does no I/O.
func (p *Pool) Tunables() map[string]string { return p.txn.Settings.Get().Text() }

// Tune changes some of the [Pool.Tunables], durably. If it refuses one, with
// [file.ErrInvalid], it changes none.
func (p *Pool) Tune(changes map[string]string) error {
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error { return p.txn.Settings.Change(changes, tx.PutSetting) })
}

// loadTunables leaves the defaults in force for what it cannot read.
func (p *Pool) loadTunables() {
	stored, err := p.Settings()
	p.txn.LoadObservations(stored)
	ignored := p.txn.Settings.Load(stored)
	if err != nil || ignored != nil {
		p.txn.Log.Warn("a stored setting is ignored", "cause", errors.Join(err, ignored))
	}
}
