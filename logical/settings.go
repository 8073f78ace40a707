package logical

import (
	"errors"
	"fmt"

	"loris/file"
)

// Settings returns the pool's settings, which mean nothing to the pool itself.
func (p *Pool) Settings() (map[string]string, error) { return p.index.Settings() }

// SetSettings stores settings durably.
func (p *Pool) SetSettings(settings map[string]string) error {
	return p.decide(func() error {
		for name, value := range settings {
			if len(name) > file.MaxKeyLen || len(value) > file.MaxValueLen {
				return fmt.Errorf("the setting %.40s is %w", name, file.ErrTooLarge)
			}
		}
		return nil
	}, func() (err error) {
		for name, value := range settings {
			err = errors.Join(err, p.index.PutSetting(name, value))
		}
		return err
	})
}
