package s3

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"loris/file"
)

const (
	// The pauses between tries double, and together take at most half the time-out.
	maxTries   = 9
	firstPause = 512 // a share of the time-out
	// firstTries is maxTries for a server that has never answered.
	firstTries = 4
	// stallShare is the part of the time-out after which a silent request is first tried again.
	stallShare = 4
)

var errStalled = errors.New("it does not answer")

// outage is why calls fail at once, and until when.
type outage struct {
	cause error
	until time.Time
}

// request is one try of a call. It calls progress whenever bytes move.
type request func(ctx context.Context, progress func()) error

// call is [Bucket.persist] for a request that the pool cannot do without. If the server
// keeps failing it, the store counts as down.
func (b *Bucket) call(name string, r request) error {
	gaveUp, err := b.persist(name, r)
	if gaveUp {
		b.outage.Store(&outage{err, time.Now().Add(b.timeout)})
	}
	return err
}

// persist tries a request until it succeeds, cannot succeed, or has had its time, in which
// case it reports that it gave up. The request names at most one object.
func (b *Bucket) persist(name string, r request) (gaveUp bool, err error) {
	ctx, cancel := context.WithTimeout(b.open, b.timeout)
	defer cancel()
	patience := b.firstPatience()
	for try, pause := 1, b.timeout/firstPause; ; try, pause = try+1, 2*pause {
		if o := b.outage.Load(); o != nil && time.Now().Before(o.until) {
			return false, o.cause
		}
		if b.open.Err() != nil {
			return false, fmt.Errorf("the bucket is closed: %w", file.ErrIO)
		}
		err := b.try(ctx, r, patience)
		if err == nil || status(err) != 0 {
			b.reached.Store(true)
		}
		if err == nil {
			return false, nil
		}
		if errors.Is(err, errStalled) {
			// Either the server is slow, or the connection is dead. Then the idle ones may be too.
			patience = min(2*patience, b.timeout)
			b.transport.CloseIdleConnections()
		}
		cause, transient := explain(err)
		if errors.Is(cause, file.ErrNotFound) {
			return false, fmt.Errorf("object %s: %w", name, cause)
		}
		if transient && try < maxTries && (try < firstTries || b.reached.Load()) {
			select {
			case <-time.After(pause/2 + rand.N(pause/2+1)):
				continue
			case <-ctx.Done():
			}
		}
		return transient, ioError{cause}
	}
}

// firstPatience returns how long the first try of a request may be silent. It allows for a
// server that has lately been slow, but leaves time for another try.
func (b *Bucket) firstPatience() time.Duration {
	return min(max(b.timeout/stallShare, 2*time.Duration(b.silence.Load())), b.timeout/2)
}

// noteSilence learns from an answer. A long silence is forgotten over some dozens of quick answers.
func (b *Bucket) noteSilence(silence time.Duration) {
	before := b.silence.Load()
	b.silence.Store(max(int64(silence), before-before/16))
}

func (b *Bucket) try(ctx context.Context, r request, patience time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(patience, cancel)
	defer watchdog.Stop()
	var mu sync.Mutex // the transport reads a body in a goroutine of its own
	last, longest := time.Now(), time.Duration(0)
	progress := func() {
		mu.Lock()
		defer mu.Unlock()
		watchdog.Reset(patience)
		last, longest = time.Now(), max(longest, time.Since(last))
	}
	err := r(ctx, progress)
	if err != nil && ctx.Err() != nil {
		return errStalled
	}
	if err == nil {
		mu.Lock()
		defer mu.Unlock()
		b.noteSilence(max(longest, time.Since(last)))
	}
	return err
}
