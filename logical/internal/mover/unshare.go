package mover

import (
	"errors"
	"time"

	"loris/file"
	"loris/logical/internal/filedata"
)

// unshared is extents that wait for placements of their own.
type unshared struct {
	extents []filedata.ExtentAt
	blocks  file.Block
}

// Unshare has an extent copied to a placement of its own. That is done before any
// chunk that is added later is planned.
func (r *Run) Unshare(e filedata.ExtentAt) error {
	u := &r.unshared
	// They are read under the writer lock, so their steps are always small.
	if n := len(u.extents); n > 0 && u.extents[n-1].Region == e.Region || u.blocks >= busyStep {
		if err := r.flushUnshared(); err != nil {
			return err
		}
	}
	u.extents, u.blocks = append(u.extents, e), u.blocks+e.Blocks.Count()
	return nil
}

func (r *Run) flushUnshared() error {
	extents := r.unshared.extents
	if len(extents) == 0 {
		return nil
	}
	r.unshared = unshared{}
	r.throttle.NextStep(r.ctx)
	start := time.Now()
	err := r.files.Relocate(extents, func(skipped error) {
		if skipped != nil {
			r.Skip(skipped)
		} else {
			r.count(Outcome{Chunks: 1})
		}
	})
	r.throttle.Rest(r.ctx, start)
	return errors.Join(err, r.ctx.Err())
}
