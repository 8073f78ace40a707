package server

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func migrate(ctx context.Context, s *stack, m api.Migrate, watcher control.Watcher) (api.Done, error) {
	id, err := s.mounts.idOf(m.File)
	if err != nil {
		return api.Done{}, err
	}
	if m.File.Type != unix.S_IFREG {
		return api.Done{}, fmt.Errorf("%q is not a regular file: to place all that a folder holds, use loris policy set tier=NAME --recursive", m.File.Path)
	}
	for _, name := range m.To {
		if _, err := s.pool.named(name); err != nil {
			return api.Done{}, err
		}
	}
	s.cache.EndSessions() // use so far must not count as later use
	err = s.pool.WriteBack()
	if err == nil {
		err = s.engine.Migrate(ctx, id, m.To, watcher.Progress)
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return api.Done{}, fmt.Errorf("interrupted: %q is whole, and may lie partly in its new place; run this command again to move the rest", m.File.Path)
	case err != nil:
		return api.Done{}, fmt.Errorf("cannot move %q: %w: choose other devices, or see loris status %s", m.File.Path, err, s.pool.name)
	}
	return awaitPolicy(ctx, s, api.AwaitPolicy{Files: []api.Target{m.File}}, watcher)
}
