package maint

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"loris/file"
	"loris/logical/internal/filedata"
	"loris/logical/internal/mover"
	"loris/logical/internal/txn"
)

const (
	// patience is how long a device may be away before its metadata is copied.
	patience = 10 * time.Minute
	// Work that cannot be finished is retried after users' changes, but takes at
	// most a small share of the time.
	retryAfter = 30 * time.Second
	retryShare = 50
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
	restored   atomic.Int64 // blocks that rebuilds have written

	passing *semaphore.Weighted // the pass lock
	stalls  atomic.Pointer[[]error]

	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// New returns a scheduler that works only when it is asked to, until Start.
func New(m *txn.Manager, files *filedata.Store, mv *mover.Mover) *Scheduler {
	p := parts{m, files, mv}
	s := &Scheduler{parts: p, passing: semaphore.NewWeighted(1), cancel: func() {}}
	s.converter.parts, s.rebalancer.parts = p, p
	s.evacuator.parts, s.evacuator.rebalancer = p, &s.rebalancer
	s.stalls.Store(new(make([]error, priorities)))
	return s
}

// jobs returns the makers of each kind of job. Thorough jobs also do what could wait,
// such as copying the metadata of a device that is away.
func (s *Scheduler) jobs(thorough bool) []func() job {
	return []func() job{
		resyncing:  func() job { return &resyncJob{parts: s.parts, left: s.m.Devices.View().Online} },
		spreading:  func() job { return &spreadJob{parts: s.parts, rebalancer: &s.rebalancer, thorough: thorough} },
		rebuilding: func() job { return &rebuildJob{parts: s.parts, end: s.m.NextNumber(), restored: &s.restored} },
		freeing:    func() job { return s.newFreeJob() },
		evacuating: func() job { return &evacuateJob{evacuator: &s.evacuator} },
		converting: func() job { return s.converter.newJob(thorough) },
		demoting:   func() job { return &demoteJob{parts: s.parts, thorough: thorough} },
	}
}

// Pass gives every kind of job a thorough turn now.
func (s *Scheduler) Pass(ctx context.Context) error { return s.pass(ctx, true) }

func (s *Scheduler) pass(ctx context.Context, thorough bool) error {
	if err := s.passing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.passing.Release(1)
	online := s.m.Devices.View().Online
	upset := func() bool {
		before := online
		online = s.m.Devices.View().Online
		return online != before
	}
	stalls, err := pass{s.jobs(thorough), upset, s.m.Writable}.run(ctx)
	if stalls != nil {
		s.stalls.Store(&stalls)
	}
	return err
}

// Settle finishes the work that otherwise goes on in the background, durably.
func (s *Scheduler) Settle(ctx context.Context) error {
	if err := s.m.Begin(ctx); err != nil {
		return err
	}
	if err := s.Pass(ctx); err != nil {
		return err
	}
	return s.m.Checkpoint()
}

// Stalled returns why the last pass left something undone. What a user has asked for
// comes first, as it is often the cause of the rest.
func (s *Scheduler) Stalled() error {
	stalls := *s.stalls.Load()
	return cmp.Or(stalls[evacuating], stalls[converting], cmp.Or(stalls...))
}

// Restored returns how many blocks rebuilds have written.
func (s *Scheduler) Restored() file.Block { return file.Block(s.restored.Load()) }

// Start has the work, and the checkpoint timer, run in the background.
func (s *Scheduler) Start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.m.Notifier.Work.Send()
	for _, worker := range []func(context.Context){s.m.RunTimer, s.runPasses, s.runRepairs, s.runCompaction, s.runCount} {
		s.workers.Go(func() { worker(ctx) })
	}
}

// Stop ends the background work, and waits for it.
func (s *Scheduler) Stop() {
	s.cancel()
	s.workers.Wait()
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
			s.logFailure(ctx, s.pass(ctx, thorough))
			retry = time.Now().Add(max(retryAfter, retryShare*time.Since(start)))
		}
	}
}

func (s *Scheduler) runRepairs(ctx context.Context) {
	for s.m.Notifier.Damage.Wait(ctx) {
		s.logFailure(ctx, s.Repair())
	}
}
