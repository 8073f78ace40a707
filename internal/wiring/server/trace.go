package server

import (
	"context"

	"loris/internal/lib/tap"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

//nolint:unparam // The list of handlers sets the signature.
func followRequests(_ context.Context, s *stack, command api.FollowRequests, _ control.Watcher) (tap.Batch, error) {
	return s.cache.Tap().Follow(command.From), nil
}
