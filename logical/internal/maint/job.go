package maint

import (
	"cmp"
	"context"

	"loris/file"
)

// priority orders the kinds of job, the most urgent first.
type priority int

const (
	resyncing priority = iota // devices that have returned
	spreading                 // copies of the metadata
	rebuilding
	freeing
	evacuating
	converting // to a new policy
	demoting
	merging // in idle time
	scrubbing
	priorities
)

// Name is what users call a kind of job. A pool has at most one job of each kind.
type Name string

// kind describes one kind of job.
type kind struct {
	name Name
	// start makes the job for a turn, which finds out for itself whether there is work. A
	// thorough one also does what could wait, such as copying the metadata of a device
	// that is away. The job tells its progress to the gauge.
	start func(g *gauge, thorough bool) job
	// backlog, if set, reports whether work is waiting, and about how much if that is
	// known. It does no I/O and waits for nothing.
	backlog func() (left file.Block, waiting bool)
	// callOff, if set, drops the work for good.
	callOff func() error
	// asked, if set, lets the job be cancelled until the count that it returns rises,
	// or a command waits for the pool's work.
	asked func() uint64
}

// job is one kind of background work, for one turn.
type job interface {
	// Step does a bounded part of the work, and reports whether there is more. Once ctx
	// has ended during a step, the job is dropped, and a new one goes on with the work.
	Step(ctx context.Context) (more bool, err error)
	Result() result
}

// closer is a job that holds something between its steps.
type closer interface{ Close() }

// result is what a job has come to.
type result struct {
	changed bool  // it has changed something that other jobs may depend on
	stalled error // why it left something undone
}

// Result lets a job embed its result.
func (r *result) Result() result { return *r }

func (r *result) note(changed bool, stalled error) {
	r.changed = r.changed || changed
	r.stalled = cmp.Or(r.stalled, stalled)
}

// complete runs one job to its end.
func complete(ctx context.Context, j job) error {
	for {
		more, err := j.Step(ctx)
		err = cmp.Or(err, ctx.Err())
		if err != nil || !more {
			return err
		}
	}
}
