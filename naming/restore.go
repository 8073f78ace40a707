package naming

import (
	"cmp"
	"context"
	"errors"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/internal/lib/stream"
)

// Populate gives a volume with an empty root the files of a snapshot in the same pool, and
// shares their data. all compares an empty volume with that snapshot. Nothing else may use
// the volume meanwhile. progress is told the bytes of data that have been shared.
func Populate(ctx context.Context, stack file.Stack, volume file.VolumeID, all delta.Delta, progress func(done, total int64)) error {
	h := newHistory(stack, all)
	return h.restore(ctx, &Sender{from: h.older, to: h.newer}, NewReceiver(stack, volume, all.Newer()), progress)
}

// Revert undoes the changes between two snapshots of a volume, which is as the newer one has
// it. Unlike a rollback, it costs only what has changed, and leaves all snapshots as they are.
// Nothing else may use the volume meanwhile.
func Revert(ctx context.Context, stack file.Stack, volume file.VolumeID, d delta.Delta) error {
	h := newHistory(stack, d)
	return h.restore(ctx, &Sender{from: h.newer, to: h.older}, NewReceiver(stack, volume, d.Older()), func(_, _ int64) {})
}

// restore feeds a receiver from a sender, which takes all data from the state to reach.
func (h history) restore(ctx context.Context, s *Sender, r *Receiver, progress func(done, total int64)) (err error) {
	s.base = s.to
	s.runs = func(n file.Number, whole bool, visit func(delta.Run) error) error {
		if !whole {
			err := h.delta.Runs(n, false, func(delta.Run) error { return errFound })
			if !errors.Is(err, errFound) {
				return err
			}
		}
		return s.to.ownRuns(n, whole, visit)
	}
	s.files, err = h.files(ctx)
	if err == nil {
		err = s.survey(s.runs)
	}
	var done int64
	if err == nil {
		err = s.Send(func(record stream.Record) error {
			done += stream.Covered(record)
			progress(done, s.bytes)
			return cmp.Or(ctx.Err(), r.Apply(record))
		})
	}
	if err := cmp.Or(h.delta.Valid(), err); err != nil {
		return err
	}
	return r.Finish(ctx)
}

// ownRuns covers all of a file with runs that refer to the file itself, and with holes
// unless the target is new.
func (t tree) ownRuns(n file.Number, isNew bool, visit func(delta.Run) error) error {
	info, err := t.store.Stat(t.id(n))
	rest := file.Span{End: file.BlocksFor(info.Size)}
	for err == nil && !rest.Empty() {
		var data file.Span
		data, err = t.store.NextData(t.id(n), rest)
		if data.Empty() {
			data.Start = rest.End
		}
		if hole := (file.Span{Start: rest.Start, End: data.Start}); err == nil && !isNew && !hole.Empty() {
			err = visit(delta.Run{Kind: delta.Hole, Span: hole})
		}
		data.End = min(rest.End, data.Start+delta.MaxShared)
		if err == nil && !data.Empty() {
			err = visit(delta.Run{Kind: delta.InOlder, Span: data, Source: n, At: data.Start})
		}
		rest.Start = data.End
	}
	return err
}
