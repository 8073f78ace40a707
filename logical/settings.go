package logical

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/txn"
)

// Settings returns the pool's settings, which mean nothing to the pool itself.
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
