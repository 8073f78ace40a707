package logical

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"loris/file"
)

const (
	checkpointInterval = 5 * time.Second
	// idleAfter is how long without a request makes a pool idle.
	idleAfter = 2 * time.Second
	// patience is how long a device may be away before its metadata is copied.
	patience = 10 * time.Minute
	// Work that cannot be finished is retried after users' changes, but takes at
	// most a small share of the time.
	retryAfter = 30 * time.Second
	retryShare = 50
	// tidyRound is how many steps of tidying come between checkpoints.
	tidyRound = 32
)

// bell wakes one goroutine. Rings that it has not heard yet count as one.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// wait returns false if ctx ends first.
func (b bell) wait(ctx context.Context) bool {
	select {
	case <-b:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// chores is the state of the background goroutines. All of them wait for a bell,
// so an idle pool does nothing.
type chores struct {
	soiled, hurry bell // for the checkpoint timer
	damage        bell // for repairs
	work, changed bell // for the queues: there is more, or it may now be possible
	untidy        bell

	settling *semaphore.Weighted // held during a pass over the queues
	exposed  atomic.Bool         // some file was left with less redundancy than its new policy
	unkept   atomic.Bool         // a snapshot has gone, which files may have kept redundancy for
	restored atomic.Int64        // blocks that mending has written
	stalled  atomic.Pointer[error]
	// departure is called by the writer as leaving devices are emptied.
	departure atomic.Pointer[func(file.Block)]
	cancel    context.CancelFunc
	running   sync.WaitGroup
}

func (c *chores) init() {
	for _, b := range []*bell{&c.soiled, &c.hurry, &c.damage, &c.work, &c.changed, &c.untidy} {
		*b = make(bell, 1)
	}
	c.settling, c.cancel = semaphore.NewWeighted(1), func() {}
}

// call says that a queue has more work.
func (c *chores) call() { c.work.ring() }

func (c *chores) end() {
	c.cancel()
	c.running.Wait()
}

// soil says that there is something for a checkpoint.
func (p *Pool) soil() {
	if !p.dirty.Load() && !p.dirty.Swap(true) {
		p.chores.soiled.ring()
	}
}

func (p *Pool) start() {
	if p.options.Manual {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	p.chores.cancel = cancel
	p.chores.call()
	for _, loop := range []func(context.Context){p.checkpointLoop, p.repairLoop, p.queueLoop, p.tidyLoop} {
		p.chores.running.Go(func() { loop(ctx) })
	}
}

// complain logs an error of background work that nothing else reports.
func (p *Pool) complain(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && p.writable() == nil {
		p.log.Error("background work failed", "cause", err)
	}
}

func (p *Pool) checkpointLoop(ctx context.Context) {
	for p.chores.soiled.wait(ctx) {
		select {
		case <-time.After(checkpointInterval):
		case <-p.chores.hurry:
		case <-ctx.Done():
			return
		}
		p.complain(ctx, p.Checkpoint())
	}
}

func (p *Pool) repairLoop(ctx context.Context) {
	for p.chores.damage.wait(ctx) {
		p.complain(ctx, p.repair())
	}
}

func (p *Pool) queueLoop(ctx context.Context) {
	var retry time.Time
	var overdue <-chan time.Time // runs while a device is away
	for spread := false; ; {
		select {
		case <-p.chores.work:
		case <-overdue:
			spread = true
		case <-p.chores.changed:
			if time.Now().Before(retry) {
				continue
			}
		case <-ctx.Done():
			return
		}
		v := p.view.Load()
		if v.live == v.all {
			overdue, spread = nil, false
		} else if overdue == nil {
			overdue = time.After(patience)
		}
		if !v.aloof {
			start := time.Now()
			p.complain(ctx, p.settle(ctx, spread))
			retry = time.Now().Add(max(retryAfter, retryShare*time.Since(start)))
		}
	}
}
