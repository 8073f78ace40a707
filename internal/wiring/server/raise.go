package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/logical"
	"loris/naming"
)

// A file that is moved into a safer folder takes that folder's RAID level. Package
// naming lists those that have yet to, and each writable mount works on its own list.

// finishMoves works through the lists of all volumes now, as far as there is room.
func finishMoves(ctx context.Context, s *stack) error {
	for _, volume := range s.pool.Volumes() {
		if err := finishMovesIn(ctx, s, volume); err != nil {
			return fmt.Errorf("cannot give the files that were moved in volume %s their folders' RAID levels: %w", volume.Name, err)
		}
	}
	return nil
}

func finishMovesIn(ctx context.Context, s *stack, volume logical.Volume) error {
	// A list that cannot be read is no reason to hold up a scrub, and status tells of it.
	if moves, _ := naming.PendingMoves(s.cache, volume.ID); moves.Pending == 0 {
		return nil
	}
	s.volumes.changing.Lock()
	mounted := s.mounts.mountsOf(subject{pool: s.pool.name, volume: volume})
	if len(mounted) == 0 {
		defer s.volumes.changing.Unlock() // so that it stays unmounted
		if s.pool.History().Shown(volume.ID) != volume.ID {
			return nil // a transfer has the volume
		}
		return naming.FinishMoves(ctx, s.cache, volume.ID, s.log)
	}
	s.volumes.changing.Unlock()
	err := mounted[0].server.FinishMoves(ctx)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return nil // it has been unmounted, and its next mount goes on
	}
	return err
}

// describeMovedFiles adds to a status the files that have yet to take their folders' levels.
func describeMovedFiles(s *stack, st *api.Status) (err error) {
	for _, volume := range s.pool.Volumes() {
		moves, failure := naming.PendingMoves(s.cache, volume.ID)
		err = errors.Join(err, failure)
		st.Pending += moves.Pending
		noRoom, failed := s.volumes.paths(moves.NoRoom), s.volumes.paths(moves.Failed)
		switch {
		case st.Stalled != "":
		case len(noRoom) > 0:
			st.Stalled = fmt.Sprintf("there is no space to give %s the RAID level of the folder that it was moved into", noRoom[0])
		case len(failed) > 0:
			st.Stalled = fmt.Sprintf("%s cannot take the RAID level of the folder that it was moved into, because of damage or a failed device", failed[0])
		}
	}
	return err
}
