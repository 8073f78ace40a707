package mover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// stepsInMemory bounds the steps that all runs hold at once.
const stepsInMemory = 3

// Mover starts runs. It is safe for concurrent use.
type Mover struct {
	Traffic
	m      *txn.Manager
	files  *filedata.Store
	tokens chan struct{} // one for each step that is in memory
}

// New returns a pool's mover.
func New(m *txn.Manager, files *filedata.Store) *Mover {
	return &Mover{m: m, files: files, tokens: make(chan struct{}, stepsInMemory)}
}

// Options configure a run.
type Options struct {
	Pace Pace
	// Throttle, if set, takes the place of Pace. It lets the runs of one job go on from each other.
	Throttle *Throttle
	// Counted says that the bad rows which the run will meet have been counted already.
	Counted bool
	// Progress, if set, is told under the writer lock of each block count that is sent
	// to the devices.
	Progress func(sent file.Block)
}

// Outcome is what a run has done.
type Outcome struct {
	Chunks  int        // that it changed
	Written file.Block // over all devices
	Skipped error      // why the first chunk that it could not finish was left
}

// Add counts a later outcome in.
func (o *Outcome) Add(later Outcome) {
	o.Chunks += later.Chunks
	o.Written += later.Written
	o.Skipped = cmp.Or(o.Skipped, later.Skipped)
}

// Run lays chunks out anew. One goroutine adds them, and must call Finish.
type Run struct {
	*Mover
	ctx      context.Context
	options  Options
	throttle *Throttle
	began    time.Time

	step     *step         // that is being gathered, if any
	planned  file.Block    // in all steps
	writing  chan error    // the outcome of the step before, if that is under way
	route    *devset.Route // of the sweep that feeds it, if any
	switcher switcher
	unshared unshared

	mu      sync.Mutex
	outcome Outcome
}

// step is chunks that are read together, and then written together.
type step struct {
	tasks         []*task
	located       []devset.Prefill // the tasks whose addresses are known
	arena         *stripe.Arena
	blocks, limit file.Block
	supply        placer.Supply // less what the step has planned
}

// Start begins a run.
func (mv *Mover) Start(ctx context.Context, o Options) *Run {
	r := &Run{Mover: mv, ctx: ctx, options: o, throttle: cmp.Or(o.Throttle, mv.Throttle(o.Pace)), began: time.Now()}
	r.switcher.run = r
	return r
}

// Planned returns about how many blocks the run has taken on.
func (r *Run) Planned() file.Block { return r.planned }

// Overdue reports whether the run has gone on for so long that a job should end its step,
// however little it has moved, and let a more urgent one have its turn.
func (r *Run) Overdue() bool { return time.Since(r.began) > 5*time.Second }

func (r *Run) effort() devset.Effort {
	if r.options.Counted {
		return devset.Again
	}
	return devset.Fully
}

func (r *Run) count(more Outcome) {
	if errors.Is(more.Skipped, filedata.ErrCrowded) && !r.m.Devices.View().Complete() {
		more.Skipped = fmt.Errorf("too few devices are online and have room: %w", file.ErrNoSpace)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outcome.Add(more)
}

// Skip notes why something is left as it is.
func (r *Run) Skip(why error) { r.count(Outcome{Skipped: why}) }

// Add has a chunk laid out by a plan.
func (r *Run) Add(id chunk.ID, plan placer.Plan) error { return r.add(id, plan, nil) }

// add is Add for a chunk that may have been surveyed.
func (r *Run) add(id chunk.ID, plan placer.Plan, known *surveyed) error {
	if err := r.flushUnshared(); err != nil {
		return err
	}
	if r.step == nil {
		if err := r.beginStep(); err != nil {
			return err
		}
	}
	s := r.step
	t := &task{id: id, plan: plan, arena: s.arena, watch: r.m.Watches.Start(id)}
	err := r.prepare(t, &s.supply)
	if err != nil || t.Next == nil {
		t.watch.Stop()
		return errors.Join(err, r.ctx.Err())
	}
	if known != nil && known.current() && len(t.Distrust) == 0 {
		s.located, known.taken = append(s.located, devset.Prefill{Buffer: t.source, Surveyed: &known.Surveyed}), true
	}
	size := t.size(r.m.Devices.View())
	s.tasks = append(s.tasks, t)
	s.blocks += size
	r.planned += size
	if s.blocks >= s.limit || len(s.tasks) >= r.m.Limits.MoveChunks {
		return r.endStep()
	}
	return nil
}

func (r *Run) beginStep() error {
	limit := r.throttle.NextStep(r.ctx)
	select {
	case r.tokens <- struct{}{}:
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
	r.step = &step{arena: r.m.Codec.NewArena(), limit: limit, supply: r.m.Space.Available()}
	return nil
}

// endStep reads the step's chunks, and starts to write them.
func (r *Run) endStep() error {
	s, start := r.step, time.Now()
	r.step = nil
	if len(s.located) > 0 {
		ahead := s.limit
		if r.throttle.Yielding() {
			ahead = 0
		}
		r.route.Prefill(s.located, ahead)
		// Each file's chunks are then written one behind the other.
		slices.SortStableFunc(s.tasks, func(a, b *task) int { return cmp.Or(cmp.Compare(a.id.Fork, b.id.Fork), a.id.Compare(b.id)) })
	}
	var sources []*stripe.Buffer
	for _, t := range s.tasks {
		sources = append(sources, t.source)
	}
	err := r.m.Devices.Fill(sources, r.effort())
	err = errors.Join(err, r.wait())
	if err != nil || len(s.tasks) == 0 {
		r.release(s)
		return err
	}
	r.writing = make(chan error, 1)
	go func(done chan<- error) {
		defer r.release(s)
		done <- r.m.Update(txn.Options{Continues: &r.switcher}, func(tx *txn.Tx) error { return r.write(tx, s) })
	}(r.writing)
	if !r.throttle.Yielding() {
		return nil
	}
	err = r.wait()
	r.throttle.Rest(r.ctx, start)
	return err
}

func (r *Run) release(s *step) {
	for _, t := range s.tasks {
		t.watch.Stop()
	}
	s.arena.Release()
	<-r.tokens
}

func (r *Run) wait() (err error) {
	if r.writing != nil {
		err = <-r.writing
		r.writing = nil
	}
	return err
}

// Finish completes the work, unless the caller's scan failed with an error.
func (r *Run) Finish(err error) (Outcome, error) {
	if err == nil {
		err = r.flushUnshared()
	}
	switch {
	case r.step != nil && err == nil:
		err = r.endStep()
	case r.step != nil:
		r.release(r.step)
	}
	err = errors.Join(err, r.wait())
	if r.planned > 0 {
		err = cmp.Or(err, r.m.Update(txn.Options{}, nil)) // which switches the last chunks
	}
	r.endUnshared()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outcome, err
}
