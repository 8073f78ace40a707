package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/physical"
)

func upgrade(_ context.Context, s *stack, _ api.Upgrade, _ control.Watcher) (api.Upgraded, error) {
	from := s.pool.Format()
	if from == physical.NewestFormat {
		return api.Upgraded{From: from, Format: from}, nil
	}
	if err := s.pool.Upgrade(); err != nil {
		return api.Upgraded{}, fmt.Errorf("cannot upgrade pool %s: %w: see loris status %s, and then run this command again", s.pool.name, err, s.pool.name)
	}
	s.log.Info("pool upgraded", "format", s.pool.Format())
	return api.Upgraded{From: from, Format: s.pool.Format()}, nil
}
