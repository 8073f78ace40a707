package server

import (
	"context"
	"errors"
	"time"

	"loris/file"
	"loris/internal/lib/retention"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func setKeep(ctx context.Context, s *stack, k api.SetKeep, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(k.Address)
	if err != nil {
		return api.Done{}, err
	}
	if err := s.pool.History().SetKeep(x.id(), k.Keep); err != nil {
		return api.Done{}, s.pool.refused("change volume "+x.String(), err)
	}
	if err := followSchedule(ctx, s, x, time.Now()); err != nil {
		return api.Done{}, s.pool.refusedUnlessEnded(ctx, "follow the schedule of "+x.String()+", which is set", err)
	}
	return api.Done{}, freeDestroyed(ctx, s)
}

// keepSnapshots follows the volumes' schedules at once, and then in each new hour, until
// ctx ends. It looks at the clock every minute, as that may jump, or the machine sleep.
func keepSnapshots(ctx context.Context, s *stack) {
	var last time.Time
	for s.pool.writable {
		if now := time.Now().Round(0); !retention.SameHour(now, last) {
			followSchedules(ctx, s, now)
			last = now
		}
		select {
		case <-time.After(time.Until(time.Now().Truncate(time.Minute).Add(time.Minute))):
		case <-ctx.Done():
			return
		}
	}
}

func followSchedules(ctx context.Context, s *stack, now time.Time) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	for _, volume := range s.pool.Volumes() {
		x := subject{pool: s.pool.name, volume: volume}
		if err := followSchedule(ctx, s, x, now); err != nil && ctx.Err() == nil {
			s.log.Error("a scheduled snapshot has failed, and is tried again in the next hour", "volume", x.id(), "cause", err)
		}
	}
}

// followSchedule takes a volume's snapshot if one is due, and drops those that have expired.
// Only a daemon takes any. The caller holds catalog.changing.
func followSchedule(ctx context.Context, s *stack, x subject, now time.Time) error {
	keep, err := s.pool.History().Keep(x.id())
	if err != nil || keep.IsNone() || s.volumes.shown(x) != x.id() {
		return err
	}
	var name string
	if !s.pool.manual {
		name, err = s.volumes.backups().TakeScheduled(ctx, x.id(), now)
	}
	if name != "" {
		s.mounts.announce(x, name)
	}
	_, expiryErr := dropExpired(s, x, now)
	return errors.Join(err, expiryErr)
}

// dropExpired destroys those of a volume's expired snapshots that are not in use, and
// returns their names. The caller holds catalog.changing.
func dropExpired(s *stack, volume subject, now time.Time) (names []string, err error) {
	if s.volumes.shown(volume) != volume.id() { // an unfinished transfer needs its base
		return nil, nil
	}
	expired, err := s.volumes.backups().Expired(volume.id(), now)
	var doomed []subject
	for _, snapshot := range expired {
		x := volume.at(file.Snapshot{ID: snapshot.ID, Name: snapshot.Name})
		if !s.volumes.uses.has(x.id()) && len(s.mounts.mountsOf(x)) == 0 {
			doomed, names = append(doomed, x), append(names, snapshot.Name)
		}
	}
	if len(doomed) == 0 {
		return nil, err
	}
	defer forgetSnapshots(s, doomed)
	if err := s.pool.History().Expire(idsOf(doomed)...); err != nil {
		return nil, err
	}
	return names, nil
}
