package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

const (
	// A relay works in steps, each of which is read, and then written.
	stepBlocks     file.Block = 16 << 20 / file.BlockSize
	busyStepBlocks file.Block = 2 << 20 / file.BlockSize
	stepCells                 = 2048
	stepsInMemory             = 3

	// A request that meets a step on a disk takes several times as long. So a gentle
	// relay lets so many pass between its steps that under one in a hundred does.
	gentleStepBlocks file.Block = 4 << 20 / file.BlockSize
	gentleRequests              = 256
	// It waits no longer than longestRest for them, nor once none has come for a lull.
	longestRest, lull = 2 * time.Second, 50 * time.Millisecond
)

// watches tells the steps under way of changes to their cells.
type watches struct {
	mu   sync.Mutex
	jobs map[cell.ID][]*job
}

func (w *watches) add(j *job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.jobs == nil {
		w.jobs = map[cell.ID][]*job{}
	}
	w.jobs[j.id] = append(w.jobs[j.id], j)
}

// remove ends a watch, and reports whether the cell changed during it.
func (w *watches) remove(j *job) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.jobs[j.id] = slices.DeleteFunc(w.jobs[j.id], func(other *job) bool { return other == j }); len(w.jobs[j.id]) == 0 {
		delete(w.jobs, j.id)
	}
	return j.outdated
}

func (w *watches) alert(id cell.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, j := range w.jobs[id] {
		j.outdated = true
	}
}

// relay lays cells out anew: the one mechanism behind moves, re-encoding,
// resync, repair and emptying a device.
//
// A step's cells are read without a lock while the step before is written. Then,
// as the writer, it reads again those that have changed, and writes the new pieces.
// Before the writer does anything else, it commits those and switches the
// placements. The next checkpoint makes that durable.
type relay struct {
	pool   *Pool
	ctx    context.Context
	urgent bool // it does not yield to foreground I/O
	gentle bool
	how    effort

	step     []*job
	scratch  *scratch
	blocks   file.Block // in the step
	added    file.Block // in all steps
	limit    file.Block
	supply   space.Supply // less what the step has planned
	requests uint64
	writing  chan error // of the step before, if any

	// These two are the writer's.
	sent     file.Block
	progress func(sent file.Block)

	mu sync.Mutex
	outcome
}

// outcome is what a relay has done.
type outcome struct {
	cells   int        // that it changed
	written file.Block // over all devices
	skipped error      // why the first cell that it could not finish was left
}

func (p *Pool) newRelay(ctx context.Context) *relay {
	return &relay{pool: p, ctx: ctx, how: fully, requests: p.requests.Load()}
}

func (r *relay) skip(why error) {
	if v := r.pool.view.Load(); errors.Is(why, errCrowded) && v.live != v.all {
		why = fmt.Errorf("too few devices are online and have room: %w", file.ErrNoSpace)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.skipped == nil {
		r.skipped = why
	}
}

// add has a cell laid out by a plan.
func (r *relay) add(id cell.ID, plan plan) error {
	if r.limit == 0 {
		if err := r.beginStep(); err != nil {
			return err
		}
	}
	j := &job{id: id, plan: plan, scratch: r.scratch}
	r.pool.watches.add(j)
	err := r.prepare(j, &r.supply)
	if err != nil || j.next == nil {
		r.pool.watches.remove(j)
		return errors.Join(err, r.ctx.Err())
	}
	size := j.size(r.pool.view.Load())
	r.added += size
	if r.step, r.blocks = append(r.step, j), r.blocks+size; r.blocks >= r.limit || len(r.step) >= stepCells {
		return r.endStep()
	}
	return nil
}

func (r *relay) beginStep() error {
	if r.gentle && r.added > 0 {
		r.letPass()
	}
	select {
	case r.pool.steps <- struct{}{}:
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
	r.scratch = &scratch{spares: &r.pool.spares}
	if r.limit = stepBlocks; r.gentle {
		r.limit = gentleStepBlocks
	} else if r.busy() {
		r.limit = busyStepBlocks
	}
	_, r.supply, _ = r.pool.available(r.pool.view.Load())
	return nil
}

// letPass waits for foreground requests to go by.
func (r *relay) letPass() {
	enough, end := r.pool.requests.Load()+gentleRequests, time.Now().Add(longestRest)
	for more := true; more && r.ctx.Err() == nil; more = r.busy() && r.requests < enough && time.Now().Before(end) {
		sleep(r.ctx, lull)
	}
}

// busy reports whether there has been foreground I/O since the last call.
func (r *relay) busy() bool {
	before := r.requests
	r.requests = r.pool.requests.Load()
	return !r.urgent && r.requests != before
}

// endStep reads the step's cells, and starts to write them.
func (r *relay) endStep() error {
	step, yielding, start := r.step, r.limit < stepBlocks, time.Now()
	r.step, r.blocks, r.limit = nil, 0, 0
	err := errors.Join(r.pool.fill(sources(step), r.how), r.wait())
	if err != nil || len(step) == 0 {
		r.abandon(step)
		return err
	}
	r.writing = make(chan error, 1)
	go func(done chan<- error) {
		defer r.abandon(step)
		done <- r.pool.writeFor(r, func() error { return r.carryOut(step) })
	}(r.writing)
	if !yielding {
		return nil
	}
	// Leave the devices to the foreground for as long as the step had them.
	err = r.wait()
	sleep(r.ctx, time.Since(start))
	return err
}

// abandon lets go of a step.
func (r *relay) abandon(step []*job) {
	for _, j := range step {
		r.pool.watches.remove(j)
	}
	if len(step) > 0 {
		step[0].scratch.release()
	}
	<-r.pool.steps
}

func (r *relay) wait() (err error) {
	if r.writing != nil {
		err, r.writing = <-r.writing, nil
	}
	return err
}

// finish completes the work, unless the caller's scan failed with an error.
func (r *relay) finish(err error) (outcome, error) {
	switch {
	case r.limit > 0 && err == nil:
		err = r.endStep()
	case r.limit > 0:
		r.abandon(r.step)
	}
	if err = errors.Join(err, r.wait()); r.added > 0 {
		err = cmp.Or(err, r.pool.catchUp())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outcome, err
}
