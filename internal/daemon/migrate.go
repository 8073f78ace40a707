package daemon

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"loris/internal/daemon/control"
	"loris/logical"
)

// Migrate moves a file to some devices now.
type Migrate struct {
	File Target
	To   []logical.DeviceName
}

func (Migrate) needs() needs { return needs{write: true, tiering: true} }

func (m Migrate) run(ctx context.Context, s *stack, watcher control.Watcher) (Done, error) {
	id, err := s.idOf(m.File)
	if err != nil {
		return Done{}, err
	}
	if m.File.Type != unix.S_IFREG {
		return Done{}, fmt.Errorf("%q is not a regular file: to place all that a folder holds, use loris policy set tier=NAME --recursive", m.File.Path)
	}
	for _, name := range m.To {
		if _, err := s.named(name); err != nil {
			return Done{}, err
		}
	}
	s.cache.EndSessions() // use so far must not count as later use
	if err = s.pool.WriteBack(); err == nil {
		err = s.engine.Migrate(ctx, id, m.To, watcher.Progress)
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return Done{}, fmt.Errorf("interrupted: %q is whole, and may lie partly in its new place; run this command again to move the rest", m.File.Path)
	case err != nil:
		return Done{}, fmt.Errorf("cannot move %q: %w: choose other devices, or see loris status %s", m.File.Path, err, s.name)
	}
	return settle{Files: []Target{m.File}}.run(ctx, s, watcher)
}
