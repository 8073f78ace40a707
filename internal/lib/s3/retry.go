package s3

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"loris/file"
)

const (
	// The pauses between tries double, and together take at most half the time-out.
	maxTries   = 9
	firstPause = 512 // a share of the time-out
	// firstTries is maxTries for a server that has never answered.
	firstTries = 4
	// stallShare is the part of the time-out after which a silent request is tried again.
	stallShare = 4
)

var errStalled = errors.New("it does not answer")

// outage is why calls fail at once, and until when.
type outage struct {
	cause error
	until time.Time
}

// call tries a request until it succeeds, cannot succeed, or has had its time.
// The request calls progress whenever bytes move. It names at most one object.
func (b *Bucket) call(name string, request func(ctx context.Context, progress func()) error) error {
	ctx, cancel := context.WithTimeout(b.open, b.timeout)
	defer cancel()
	for try, pause := 1, b.timeout/firstPause; ; try, pause = try+1, 2*pause {
		if o := b.outage.Load(); o != nil && time.Now().Before(o.until) {
			return o.cause
		}
		if b.open.Err() != nil {
			return fmt.Errorf("the bucket is closed: %w", file.ErrIO)
		}
		err := b.try(ctx, request)
		if err == nil || status(err) != 0 {
			b.reached.Store(true)
		}
		if err == nil {
			return nil
		}
		cause, transient := explain(err)
		if errors.Is(cause, file.ErrNotFound) {
			return fmt.Errorf("object %s: %w", name, cause)
		}
		if transient && try < maxTries && (try < firstTries || b.reached.Load()) {
			select {
			case <-time.After(pause/2 + rand.N(pause/2+1)):
				continue
			case <-ctx.Done():
			}
		}
		if cause = (ioError{cause}); transient {
			b.outage.Store(&outage{cause, time.Now().Add(b.timeout)})
		}
		return cause
	}
}

func (b *Bucket) try(ctx context.Context, request func(context.Context, func()) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	patience := b.timeout / stallShare
	watchdog := time.AfterFunc(patience, cancel)
	defer watchdog.Stop()
	err := request(ctx, func() { watchdog.Reset(patience) })
	if err != nil && ctx.Err() != nil {
		return errStalled
	}
	return err
}
