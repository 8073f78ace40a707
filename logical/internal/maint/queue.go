package maint

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/semaphore"

	"loris/logical/internal/index"
)

// queue gives the kinds of job their turns. Whoever waits for some of them takes steps,
// always of the most urgent job, so nobody waits for more than a step of a lesser one.
type queue struct {
	// upset follows each step. It returns whether the devices have changed, which gives all
	// kinds another turn, and whether there may be new work for the more urgent ones.
	upset func(stepped priority) (devices, work bool)
	// halted returns why no job can go on, if that is so.
	halted func() error
	// save stores what a kind's gauge knows, if that has changed.
	save func(*gauge)

	stepping *semaphore.Weighted // the step lock, which guards the turns
	turns    []turn              // by priority
}

// turn is the place of one kind in the queue.
type turn struct {
	kind
	gauge         *gauge
	due, thorough bool  // a job is to begin
	job           job   // that has begun
	wasThorough   bool  // of that job
	failure       error // of the last job that ended
}

func newQueue(kinds []kind) *queue {
	q := &queue{stepping: semaphore.NewWeighted(1)}
	for _, k := range kinds {
		q.turns = append(q.turns, turn{kind: k, gauge: &gauge{name: k.name}})
	}
	return q
}

// pass asks for a turn for some kinds.
type pass struct {
	first, last priority
	thorough    bool
}

// run returns once the kinds up to the pass's last have no more to do, but for those that
// a user holds. A job that fails does not hold up the others; run returns the first such
// error, unless that is a lost page of the index, which only stalls a job.
func (q *queue) run(ctx context.Context, p pass) (err error) {
	for begun, more := false, true; more && err == nil; begun = true {
		if err := q.stepping.Acquire(ctx, 1); err != nil {
			return err
		}
		if !begun {
			q.wake(p)
		}
		more, err = q.step(ctx, p)
		q.stepping.Release(1)
	}
	return err
}

func (q *queue) wake(p pass) {
	for i := p.first; i <= p.last; i++ {
		t := &q.turns[i]
		t.due, t.thorough = true, t.thorough || p.thorough
	}
}

func (q *queue) step(ctx context.Context, p pass) (more bool, err error) {
	for i := range q.turns {
		if t := &q.turns[i]; t.gauge.takeInterruption() {
			t.drop()
		}
	}
	urgent := priority(slices.IndexFunc(q.turns[:p.last+1], func(t turn) bool { return t.wantsStep() }))
	if urgent < 0 {
		for _, t := range q.turns[p.first : p.last+1] {
			if !t.due {
				err = cmp.Or(err, t.failure)
			}
		}
		return false, err
	}
	changed, err := q.stepTurn(ctx, &q.turns[urgent])
	if err != nil {
		return false, err
	}
	devices, work := q.upset(urgent)
	switch {
	case devices:
		q.wake(pass{0, priority(len(q.turns) - 1), p.thorough})
	case changed: // it may have freed room or made work for them
		q.wake(pass{0, urgent - 1, p.thorough})
	case work:
		for i := range q.turns[:urgent] {
			t := &q.turns[i]
			t.due = t.due || t.gauge.stall() == nil
		}
	}
	return true, nil
}

// stepTurn takes one step, and reports whether that ended a job which changed something.
func (q *queue) stepTurn(ctx context.Context, t *turn) (changed bool, err error) {
	stepCtx, end := t.gauge.beginStep(ctx)
	defer end()
	if t.job == nil {
		t.job = t.start(t.gauge, t.thorough)
		t.due, t.thorough, t.wasThorough, t.failure = false, false, t.thorough, nil
	}
	more, failure := t.job.Step(stepCtx)
	halt := cmp.Or(ctx.Err(), q.halted())
	if halt != nil || stepCtx.Err() != nil {
		t.drop()
		t.gauge.rest()
		q.save(t.gauge)
		return false, halt
	}
	if more && failure == nil {
		return false, nil
	}
	r := t.job.Result()
	t.release()
	if !index.IsDamage(failure) {
		t.failure = failure
	}
	t.gauge.end(cmp.Or(failure, r.stalled))
	q.save(t.gauge)
	return r.changed, nil
}

func (t *turn) wantsStep() bool {
	return (t.due || t.job != nil) && !t.gauge.isHeld(t.asked)
}

// drop gives up the job that has begun, and has another go on with its work.
func (t *turn) drop() {
	if t.job != nil {
		t.due, t.thorough = true, t.thorough || t.wasThorough
		t.release()
	}
}

func (t *turn) release() {
	if c, ok := t.job.(closer); ok {
		c.Close()
	}
	t.job = nil
}
