package backup

import (
	"context"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/naming"
)

// Send writes the stream of a snapshot: the changes since a base, or all of it if that is
// zero. It leaves out what a receiver has, if that has got as far as resume.
func (s Store) Send(ctx context.Context, w *stream.Writer, snapshot, base file.VolumeID, resume stream.Position, watcher Watcher) error {
	d, err := s.Pool.History().Compare(base, snapshot)
	if err != nil {
		return err
	}
	// The pool is read without the cache, which programs have better uses for.
	sender, err := naming.NewSender(ctx, s.Pool, d, resume)
	if err != nil {
		return err
	}
	h, err := s.header(snapshot, base)
	if err != nil {
		return err
	}
	h.Resume, h.Bytes = resume, sender.Bytes()
	if err := w.Begin(h); err != nil {
		return err
	}
	var done int64
	err = sender.Send(func(record stream.Record) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		// What a destroyed snapshot has given may be incomplete, and a receiver would keep it.
		if err := d.Valid(); err != nil {
			return err
		}
		done += stream.Covered(record)
		watcher.Progress(done, h.Bytes)
		return w.Write(record)
	})
	if destroyed := d.Valid(); destroyed != nil {
		return destroyed
	}
	if err != nil {
		return err
	}
	return w.End()
}

func (s Store) header(snapshot, base file.VolumeID) (h stream.Header, err error) {
	l, err := s.Pool.History().Lineage(snapshot)
	h.Snapshot = l.Snapshot
	if err == nil && base != 0 {
		l, err = s.Pool.History().Lineage(base)
		h.Base = l.Snapshot
	}
	return h, err
}
