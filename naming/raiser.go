package naming

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
)

const (
	// roomCheck is how often free space is measured while entries wait on the move list.
	roomCheck = 2 * time.Second
	// retryPause is the least time between tries that no new free space has prompted.
	retryPause = time.Minute
	// restFactor is how many times longer than its last try the raiser rests.
	restFactor = 10
)

// raiser decides when a mount's move list is worked on. It has no timer while the list
// is empty, and tries a postponed entry again only after something has changed, so
// an idle pool does no I/O.
type raiser struct {
	pass      func(ctx context.Context, retry bool) (left bool, err error)
	freeSpace func() int64
	log       *slog.Logger

	mounted context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	woken   chan struct{}
	turn    chan struct{} // full during a pass, and for good once the raiser has stopped
	changed atomic.Bool   // the volume, since the last try
}

func newRaiser(pass func(context.Context, bool) (bool, error), freeSpace func() int64, log *slog.Logger) *raiser {
	r := &raiser{pass: pass, freeSpace: freeSpace, log: log, woken: make(chan struct{}, 1), turn: make(chan struct{}, 1)}
	r.mounted, r.cancel = context.WithCancel(context.Background())
	return r
}

// start takes up what an earlier mount has left, and then waits for more.
func (r *raiser) start() { r.running.Go(r.loop) }

// stop ends the pass in progress after its current file. No other begins.
func (r *raiser) stop() {
	r.cancel()
	r.running.Wait()
	r.turn <- struct{}{}
}

// wake says that the list may have new entries.
func (r *raiser) wake() {
	select {
	case r.woken <- struct{}{}:
	default:
	}
}

// noteChange says that a postponed entry may have lost its reason. Every change calls
// it, so it leaves the flag's cache line alone when it can.
func (r *raiser) noteChange() {
	if !r.changed.Load() {
		r.changed.Store(true)
	}
}

func (r *raiser) loop() {
	left := r.runInBackground(true)
	var last attemptRecord // so the first look at the free space prompts a try
	for {
		var tick <-chan time.Time
		if left {
			tick = time.After(roomCheck)
		}
		select {
		case <-r.mounted.Done():
			return
		case <-r.woken:
			left = r.runInBackground(false)
		case <-tick:
			free := r.freeSpace()
			if last.isDue(free, r.changed.Load()) {
				r.changed.Store(false)
				began := time.Now()
				left = r.runInBackground(true)
				last = attemptRecord{ended: time.Now(), took: time.Since(began), free: free}
			}
			last.free = min(last.free, free)
		}
	}
}

// attemptRecord describes the last try of the postponed entries.
type attemptRecord struct {
	ended time.Time
	took  time.Duration
	free  int64 // the least free space since it began
}

func (a attemptRecord) isDue(free int64, changed bool) bool {
	rested := time.Since(a.ended)
	return rested >= restFactor*a.took && (free > a.free || changed && rested >= retryPause)
}

func (r *raiser) runInBackground(retry bool) (left bool) {
	left, err := r.run(r.mounted, retry)
	if err != nil && r.mounted.Err() == nil {
		r.log.Error("cannot work through the list of moved files", "cause", err)
	}
	return left
}

// run makes a pass, once no other is in progress.
func (r *raiser) run(ctx context.Context, retry bool) (left bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.mounted, cancel)()
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
		return r.pass(ctx, retry)
	case <-ctx.Done():
		return true, ctx.Err()
	}
}

// FinishMoves does now what the mount would do in the background for [PendingMoves]. It
// returns once all is done that can be; a lack of room is no error. The data follows the
// new policies as it does any others. An unmount ends it with [context.Canceled].
func (s *Server) FinishMoves(ctx context.Context) error {
	if s.fs.options.ReadOnly {
		return nil
	}
	defer s.fs.raiser.wake() // to go on if ctx ends first
	_, err := s.fs.raiser.run(ctx, true)
	return err
}

// FinishMoves is [Server.FinishMoves] for a volume that is not mounted, and that
// nothing else changes meanwhile.
func FinishMoves(ctx context.Context, stack file.Stack, volume file.VolumeID, log *slog.Logger) error {
	moves, err := PendingMoves(stack, volume)
	if err == nil && moves.Pending > 0 {
		_, err = newFilesystem(stack, volume, Options{Log: log}).runPass(ctx, true)
	}
	return err
}
