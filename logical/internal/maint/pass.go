package maint

import (
	"cmp"
	"context"
	"slices"

	"loris/logical/internal/index"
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
	priorities
)

// job is one kind of background work, for one turn.
type job interface {
	// Step does a bounded part of the work, and reports whether there is more.
	Step(ctx context.Context) (more bool, err error)
	Result() result
}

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

// pass gives every kind of job a turn. When a job has changed something, the more
// urgent kinds get another, as it may have freed room or made work for them.
type pass struct {
	// start makes the job for a turn, by priority.
	start []func() job
	// upset reports whether the devices have changed since the last call. Then all
	// kinds that have had their turn get another.
	upset func() bool
	// halted returns why no job can go on, if that is so.
	halted func() error
}

// run returns why each kind of job left something undone in its last turn. A job that
// fails does not hold up the others; run returns the first such error, unless that
// is a lost page of the index, which only stalls a job.
func (p pass) run(ctx context.Context) (stalls []error, err error) {
	jobs, finished := make([]job, len(p.start)), make([]bool, len(p.start))
	stalls = make([]error, len(p.start))
	for {
		if p.upset() {
			clear(finished)
		}
		urgent := slices.Index(finished, false)
		if urgent < 0 {
			return stalls, err
		}
		if jobs[urgent] == nil {
			jobs[urgent] = p.start[urgent]()
		}
		more, failure := jobs[urgent].Step(ctx)
		if halt := cmp.Or(ctx.Err(), p.halted()); halt != nil {
			return nil, halt
		}
		if more && failure == nil {
			continue
		}
		r := jobs[urgent].Result()
		jobs[urgent], finished[urgent] = nil, true
		stalls[urgent] = cmp.Or(failure, r.stalled)
		if !index.IsDamage(failure) {
			err = cmp.Or(err, failure)
		}
		if r.changed {
			clear(finished[:urgent])
		}
	}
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
