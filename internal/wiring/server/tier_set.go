package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func setTiering(_ context.Context, s *stack, t api.SetTiering, _ control.Watcher) (map[string]string, error) {
	if len(t.Settings) > 0 {
		if err := s.engine.Set(t.Settings); errors.Is(err, file.ErrInvalid) {
			return nil, control.MisuseError{Err: err}
		} else if err != nil {
			return nil, fmt.Errorf("cannot change the settings of pool %s: %w: see loris status %s", s.pool.name, err, s.pool.name)
		}
	}
	return s.engine.Settings(), nil
}
