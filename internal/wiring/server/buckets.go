package server

import (
	"context"

	"github.com/google/uuid"

	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical/object"
)

// undeleted returns what has piled up in a device. Until a bucket has looked for itself, that
// is what was remembered when the pool was last closed.
func (r *roster) undeleted(record state.Record, d logical.Device) state.Undeleted {
	remembered := record.Undeleted[uuid.UUID(d.ID)]
	bucket, ok := r.handles.of(d.ID).(object.Deleter)
	if !ok || isAway(d.State) { // the deletes of a bucket that is down are no news
		return remembered
	}
	backlog, known := bucket.Backlog()
	if !known {
		return remembered
	}
	return state.Undeleted{Objects: backlog.Objects, Bytes: backlog.Bytes, Cause: textOf(backlog.Cause)}
}

// rememberUndeleted records what has piled up, so that status can tell without a request.
func (r *roster) rememberUndeleted() {
	record := r.record.current()
	var all map[uuid.UUID]state.Undeleted
	for _, d := range r.pool.Devices() {
		u := r.undeleted(record, d)
		if u.Objects == 0 {
			continue
		}
		if all == nil {
			all = map[uuid.UUID]state.Undeleted{}
		}
		all[uuid.UUID(d.ID)] = u
	}
	r.record.update(func(record *state.Record) { record.Undeleted = all })
}

func (r *roster) keepsVersions(d logical.Device) bool {
	bucket, ok := r.handles.of(d.ID).(object.Deleter)
	return ok && bucket.KeepsVersions()
}

// deleteNow has each bucket delete what it no longer needs, without the pause after a failure.
func (r *roster) deleteNow(ctx context.Context) {
	for _, d := range r.pool.Devices() {
		if bucket, ok := r.handles.of(d.ID).(object.Deleter); ok && !isAway(d.State) {
			bucket.DeleteNow(ctx)
		}
	}
}
