package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func evict(ctx context.Context, s *stack, _ api.Evict, watcher control.Watcher) (api.Done, error) {
	done, err := syncPool(ctx, s, api.Sync{}, watcher)
	if err == nil {
		s.cache.Evict()
	}
	return done, err
}
