package maint

import (
	"context"

	"loris/logical/internal/index"
)

// runCount works out the tally of a pool whose record has none. That changes no data, so
// it runs beside the passes, and under the split-brain guard too.
func (s *Scheduler) runCount(ctx context.Context) {
	if err := s.m.Count(ctx); !index.IsDamage(err) { // which is reported in its own right
		s.logFailure(ctx, err)
	}
}
