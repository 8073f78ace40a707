package daemon

import (
	"context"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"

	"loris/file"
)

// upheaval is a change to a whole volume or snapshot, beneath the cache.
type upheaval struct {
	action  string
	subject subject
	doomed  []file.Snapshot // that go with it
	force   bool
}

// run makes the change, if nothing stands in its way. The caller holds stack.arranging.
func (u upheaval) run(ctx context.Context, s *stack, change func() error) error {
	subjects, ids := []subject{u.subject}, []file.VolumeID{u.subject.id()}
	var names []string
	for _, snapshot := range u.doomed {
		subjects, ids, names = append(subjects, u.subject.at(snapshot)), append(ids, snapshot.ID), append(names, snapshot.Name)
	}
	err := s.ensureUnmounted(subjects...)
	if err == nil && len(names) > 0 && !u.force {
		return fmt.Errorf("cannot %s: that would also destroy the %s %s: add --force if you mean it",
			u.action, english.PluralWord(len(names), "snapshot", ""), strings.Join(names, ", "))
	}
	if err == nil {
		err = s.pool.WriteBack()
	}
	if err == nil {
		err = change()
		s.cache.Forget(ids...)
	}
	if err != nil {
		return s.refused(u.action, err)
	}
	// An unmounted pool has no background in which to free the space.
	for more := s.options.manual; more && ctx.Err() == nil; {
		if more, err = s.pool.Reclaim(); err != nil {
			return fmt.Errorf("that is done, but its space has not been freed: %w: see loris status %s", err, s.name)
		}
	}
	return nil
}
