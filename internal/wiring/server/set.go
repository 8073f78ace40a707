package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func setPool(_ context.Context, s *stack, set api.SetPool, _ control.Watcher) (map[string]string, error) {
	if len(set.Settings) == 0 {
		return s.pool.Tunables(), nil
	}
	err := s.pool.Tune(set.Settings)
	if errors.Is(err, file.ErrInvalid) {
		return nil, control.MisuseError{Err: err}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot change the settings of pool %s: %w: see loris status %s", s.pool.name, err, s.pool.name)
	}
	s.devices.rememberTimeout()
	return s.pool.Tunables(), nil
}
