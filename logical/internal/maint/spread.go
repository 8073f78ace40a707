package maint

import (
	"context"
	"fmt"

	"loris/file"
	"loris/logical/internal/metastore"
)

var errNoRoomForMetadata = fmt.Errorf("too few devices have room for all copies of the metadata: %w", file.ErrNoSpace)

// spreadJob brings every page of the index onto the metadata devices. If a copy that a
// policy needs finds no room, it moves data out of the way.
type spreadJob struct {
	parts
	result
	gauge      *gauge
	rebalancer *rebalancer
	thorough   bool
	pass       metastore.Spread
}

func (j *spreadJob) Step(context.Context) (more bool, err error) {
	needs, complete := j.m.Metadata, j.m.Devices.View().Complete()
	if !j.pass.Begun() && (!needs.Misplaced() || !j.thorough && !complete && !needs.Raised()) {
		return false, nil
	}
	if done, err := j.m.SpreadStep(&j.pass); err != nil || !done {
		j.gauge.expect(0)
		return true, err
	}
	if lost := j.m.Index.LostPages(); len(lost) > 0 {
		j.note(false, lost[0])
		return false, nil
	}
	if !needs.Short() || !j.pass.Tight() {
		return false, nil
	}
	j.pass = metastore.Spread{}
	if complete {
		more, err = j.rebalancer.round()
	}
	if !more {
		j.note(false, errNoRoomForMetadata)
	}
	return more, err
}
