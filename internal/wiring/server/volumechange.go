package server

import (
	"context"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"

	"loris/file"
)

// volumeChange is a change to a whole volume or snapshot, beneath the cache.
type volumeChange struct {
	action    string
	subject   subject
	snapshots []file.Snapshot // that are destroyed with it
	force     bool
}

// run makes the change, if nothing stands in its way. The caller holds catalog.changing.
func (c volumeChange) run(ctx context.Context, s *stack, change func() error) error {
	subjects, ids := []subject{c.subject}, []file.VolumeID{c.subject.id()}
	var names []string
	for _, snapshot := range c.snapshots {
		subjects, ids, names = append(subjects, c.subject.at(snapshot)), append(ids, snapshot.ID), append(names, snapshot.Name)
	}
	err := s.mounts.ensureUnmounted(subjects...)
	if err == nil && len(names) > 0 && !c.force {
		return fmt.Errorf("cannot %s: that would also destroy the %s %s: add --force if you mean it",
			c.action, english.PluralWord(len(names), "snapshot", ""), strings.Join(names, ", "))
	}
	if err == nil {
		err = s.pool.WriteBack()
	}
	if err == nil {
		err = change()
		s.cache.Forget(ids...)
	}
	if err != nil {
		return s.pool.refused(c.action, err)
	}
	return freeDestroyed(ctx, s)
}

// freeDestroyed frees what has been destroyed in an unmounted pool, which has no background
// in which to do that.
func freeDestroyed(ctx context.Context, s *stack) (err error) {
	for more := s.pool.manual; more && ctx.Err() == nil; {
		more, err = s.pool.Reclaim()
		if err != nil {
			return fmt.Errorf("that is done, but its space has not been freed: %w: see loris status %s", err, s.pool.name)
		}
	}
	return nil
}
