package server

import (
	"context"
	"sync"
	"time"

	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
)

const (
	// A report waits firstGlance for a label if it knows nothing of the path, and else laterGlance.
	firstGlance, laterGlance = 2 * time.Second, 200 * time.Millisecond
)

// lookout reads the labels of devices that are away. It has at most one read of a path
// under way, as each would cost a thread for as long as the device hangs.
type lookout struct {
	mu    sync.Mutex
	looks map[string]*look // the latest of each path
}

// look is one read of a label.
type look struct {
	began   time.Time
	earlier *look         // the last that had ended when this one began
	done    chan struct{} // closed once the fields below are set
	label   physical.Label
	err     error
}

func (l *look) ended() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

func (o *lookout) start(hint state.Hint, read func(state.Hint) (physical.Label, error)) *look {
	o.mu.Lock()
	defer o.mu.Unlock()
	last := o.looks[hint.Path]
	if last != nil && !last.ended() {
		return last
	}
	l := &look{began: time.Now(), done: make(chan struct{})}
	if last != nil {
		l.earlier = &look{label: last.label, err: last.err}
	}
	if o.looks == nil {
		o.looks = map[string]*look{}
	}
	o.looks[hint.Path] = l
	go func() {
		l.label, l.err = read(hint)
		close(l.done)
	}()
	return l
}

// peek is [members.Peek] until ctx ends, or a local device has had some time.
func (o *lookout) peek(ctx context.Context, hint state.Hint, patience time.Duration) (physical.Label, error) {
	l := o.start(hint, members.AwaitLabel)
	var late <-chan time.Time
	if !spec.IsBucket(hint.Path) {
		late = time.After(patience)
	}
	select {
	case <-l.done:
		return l.label, l.err
	case <-late:
		return physical.Label{}, members.HungError(hint.Path, patience)
	case <-ctx.Done():
		return physical.Label{}, ctx.Err()
	}
}

// glance is peek for a report. If the device is slow to answer, it returns the last answer.
func (o *lookout) glance(hint state.Hint) (physical.Label, error) {
	read, patience := members.AwaitLabel, firstGlance
	if spec.IsBucket(hint.Path) {
		read, patience = members.Glance, 2*firstGlance // which has a limit of its own
	}
	l := o.start(hint, read)
	if l.earlier != nil {
		patience = laterGlance
	}
	select {
	case <-l.done:
	case <-time.After(patience - time.Since(l.began)):
	}
	switch {
	case l.ended():
		return l.label, l.err
	case l.earlier != nil && (spec.IsBucket(hint.Path) || time.Since(l.began) < firstGlance):
		return l.earlier.label, l.earlier.err
	}
	return physical.Label{}, members.HungError(hint.Path, time.Since(l.began).Round(time.Second))
}
