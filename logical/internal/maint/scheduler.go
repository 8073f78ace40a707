package maint

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/mover"
	"loris/logical/internal/notify"
	"loris/logical/internal/txn"
)

const (
	// patience is how long a device may be away before its metadata is copied.
	patience = 10 * time.Minute
	// Work that cannot be finished is retried after users' changes, but takes at
	// most a small share of the time.
	retryAfter = 30 * time.Second
	retryShare = 50
	// lookEvery is how often a long job makes way for new work of the more urgent kinds.
	lookEvery = time.Second
	// scrubDelay lets the programs that start with a pool do so before a scrub goes on.
	scrubDelay = 5 * time.Second
)

// parts is what jobs work with.
type parts struct {
	m     *txn.Manager
	files *filedata.Store
	mover *mover.Mover
}

// Scheduler runs a pool's background work. It is safe for concurrent use.
type Scheduler struct {
	parts
	converter  converter
	evacuator  evacuator
	rebalancer rebalancer
	scrubber   scrubber
	merger     merger
	restored   atomic.Int64 // blocks that rebuilds have written

	queue *queue
	// The step lock guards these two.
	devices  deviceSets // as of the last step
	lastLook time.Time

	started atomic.Bool
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// New returns a scheduler that works only when it is asked to, until Start.
func New(m *txn.Manager, files *filedata.Store, mv *mover.Mover) *Scheduler {
	p := parts{m, files, mv}
	s := &Scheduler{parts: p, cancel: func() {}}
	s.converter.parts, s.rebalancer.parts = p, p
	s.evacuator.parts, s.evacuator.rebalancer = p, &s.rebalancer
	s.merger.parts, s.merger.passed = p, make(notify.Signal, 1)
	s.queue = newQueue(s.kinds())
	s.queue.upset, s.queue.halted = s.upset, m.Writable
	s.queue.save = func(g *gauge) { _ = s.save(g, false) } // a failure stops the pool, which says so
	s.evacuator.rebuild = s.gauge(rebuilding)
	s.scrubber.init(s)
	return s
}

// kinds describes each kind of job.
func (s *Scheduler) kinds() []kind {
	return []kind{
		resyncing: {name: "resync", start: func(g *gauge, _ bool) job {
			return &resyncJob{parts: s.parts, gauge: g, left: s.m.Devices.View().Online}
		}},
		spreading: {name: "metadata", start: func(g *gauge, thorough bool) job {
			return &spreadJob{parts: s.parts, gauge: g, rebalancer: &s.rebalancer, thorough: thorough}
		}},
		rebuilding: {name: "rebuild", start: s.newRebuildJob, backlog: s.rebuildBacklog},
		freeing:    {name: "free", start: func(g *gauge, _ bool) job { return s.newFreeJob(g) }},
		evacuating: {name: "evacuation", start: s.evacuator.newJob, backlog: s.evacuator.backlog, callOff: s.callOffAll},
		converting: {name: "conversion", start: s.converter.newJob, backlog: s.converter.backlog, asked: s.converter.asked},
		demoting: {name: "demotion", asked: s.converter.asked, start: func(g *gauge, thorough bool) job {
			return &demoteJob{parts: s.parts, gauge: g, thorough: thorough}
		}},
		merging:   {name: "merge", start: s.merger.newJob},
		scrubbing: {name: "scrub", start: s.scrubber.newJob, backlog: s.scrubber.backlog, callOff: s.scrubber.callOff},
	}
}

// settling is the last kind of job that goes on by itself. Merging waits for idle time, and
// a scrub has to be asked for.
const settling = demoting

// deviceSets is what makes work for all kinds of job when it changes.
type deviceSets struct{ online, staying chunk.Devices }

func (p parts) deviceSets() deviceSets {
	v := p.m.Devices.View()
	return deviceSets{v.Online, v.Staying}
}

// upset is [queue.upset].
func (s *Scheduler) upset(stepped priority) (devices, work bool) {
	if stepped == scrubbing && s.m.Status().Guarded {
		return false, false
	}
	before := s.devices
	s.devices = s.deviceSets()
	// The signal stays, for the kinds that have stalled or are less urgent.
	work = s.started.Load() && len(s.m.Notifier.Work) > 0 && time.Since(s.lastLook) >= lookEvery
	if work {
		s.lastLook = time.Now()
		s.converter.look()
	}
	return s.devices != before && before != deviceSets{}, work
}

// pass waits for the kinds of job up to one, after giving each a turn.
func (s *Scheduler) pass(ctx context.Context, last priority, thorough bool) error {
	s.converter.look()
	err := s.queue.run(ctx, pass{0, last, thorough})
	if ctx.Err() != nil {
		s.wake()
	}
	return err
}

// wake has the background take up what a command has left to it.
func (s *Scheduler) wake() {
	s.m.Notifier.Work.Send()
	s.scrubber.due.Send()
}

// Settle finishes the work that otherwise goes on in the background, durably. That includes
// jobs that were cancelled, but not those that are paused.
func (s *Scheduler) Settle(ctx context.Context) error {
	if err := s.m.Begin(ctx); err != nil {
		return err
	}
	if err := s.files.Flash.Settle(ctx); err != nil {
		return err
	}
	for p := range priorities {
		s.gauge(p).lift(cancelled)
	}
	if err := s.pass(ctx, settling, true); err != nil {
		return err
	}
	lowered, err := s.relax(ctx, 0)
	if lowered {
		err = cmp.Or(err, s.pass(ctx, spreading, true))
	}
	return cmp.Or(err, s.m.Checkpoint())
}

// Stalled returns why the last pass left something undone. What a user has asked for
// comes first, as it is often the cause of the rest.
func (s *Scheduler) Stalled() error {
	var stalls []error
	for p := range priorities {
		stalls = append(stalls, s.gauge(p).stall())
	}
	return cmp.Or(stalls[evacuating], stalls[converting], cmp.Or(stalls...))
}

// Restored returns how many blocks rebuilds have written.
func (s *Scheduler) Restored() file.Block { return file.Block(s.restored.Load()) }

// Start has the work, and the checkpoint timer, run in the background.
func (s *Scheduler) Start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.started.Store(true)
	s.wake()
	for _, worker := range []func(context.Context){s.m.RunTimer, s.runPasses, s.runScrubs, s.runRepairs, s.runCompaction, s.runCount, s.runMerges, s.runFolds, s.files.Flash.Run, s.runRelaxing} {
		s.workers.Go(func() { worker(ctx) })
	}
}

// Stop ends the background work, and waits for it.
func (s *Scheduler) Stop() {
	s.cancel()
	s.workers.Wait()
	for p := range priorities {
		s.queue.save(s.gauge(p))
	}
}

// logFailure logs an error of background work that nothing else reports.
func (s *Scheduler) logFailure(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && s.m.Writable() == nil {
		s.m.Log.Error("background work failed", "cause", err)
	}
}

func (s *Scheduler) runPasses(ctx context.Context) {
	var retry time.Time
	var overdue <-chan time.Time // runs while a device is away
	for thorough := false; ; {
		select {
		case <-s.m.Notifier.Work:
		case <-overdue:
			thorough = true
		case <-s.m.Notifier.UserChange:
			if time.Now().Before(retry) {
				continue
			}
		case <-ctx.Done():
			return
		}
		if s.m.Devices.View().Complete() {
			overdue, thorough = nil, false
		} else if overdue == nil {
			overdue = time.After(patience)
		}
		if !s.m.Status().Guarded {
			start := time.Now()
			s.logFailure(ctx, s.pass(ctx, settling, thorough))
			retry = time.Now().Add(max(retryAfter, retryShare*time.Since(start)))
			s.scrubber.due.Send() // the guard may have held it up
			s.merger.afterPass()
		}
	}
}

func (s *Scheduler) runScrubs(ctx context.Context) {
	notify.Sleep(ctx, scrubDelay)
	for s.scrubber.due.Wait(ctx) {
		if _, waiting := s.scrubber.backlog(); waiting && !s.m.Status().Guarded {
			s.logFailure(ctx, s.queue.run(ctx, pass{first: scrubbing, last: scrubbing}))
		}
	}
}

func (s *Scheduler) runRepairs(ctx context.Context) {
	for s.m.Notifier.Damage.Wait(ctx) {
		s.logFailure(ctx, s.Repair())
	}
}
