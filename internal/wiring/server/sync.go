package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func syncPool(_ context.Context, s *stack, _ api.Sync, _ control.Watcher) (api.Done, error) {
	for _, m := range s.mounts.served() {
		m.server.AwaitWriteback() // which the client has begun
	}
	if err := s.cache.Checkpoint(); err != nil {
		return api.Done{}, fmt.Errorf("cannot sync pool %s, so changes that no fsync covered may be lost: %w: see loris status %s",
			s.pool.name, err, s.pool.name)
	}
	return api.Done{}, nil
}
