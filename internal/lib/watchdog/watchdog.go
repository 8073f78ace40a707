package watchdog

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// DefaultTimeout allows for a disk that has to spin up, or to give up on a sector.
	DefaultTimeout = 30 * time.Second
	// Tick is when a request begins to count as late, and how often its supervisor is told.
	Tick = 100 * time.Millisecond
)

// Supervisor is told how long a late request has waited. It must not block.
type Supervisor func(waited time.Duration)

// Holder is a device, or something on top of one, that may have a watchdog.
type Holder interface {
	// Watchdog returns nil if there is none.
	Watchdog() *Watchdog
}

// Of returns the watchdog of a device or a member, or nil.
func Of(device interface{ Close() error }) *Watchdog {
	if holder, ok := device.(Holder); ok {
		return holder.Watchdog()
	}
	return nil
}

// Watchdog watches the requests of one open device. It is safe for concurrent use.
type Watchdog struct {
	absent     func() error
	supervisor atomic.Pointer[Supervisor]
	depth      atomic.Int64
	opened     time.Time
	ended      atomic.Int64              // the time from then to the end of the last request
	oldest     atomic.Pointer[time.Time] // the earliest of late

	cause     atomic.Pointer[error]
	abandoned chan struct{} // closed once cause is set

	mu   sync.Mutex
	late []time.Time // when the late requests began
}

// New returns the watchdog of a device. absent returns an error if the device has been
// taken away, and makes no request to find that out.
func New(absent func() error) *Watchdog {
	return &Watchdog{absent: absent, opened: time.Now(), abandoned: make(chan struct{})}
}

// Supervise lets a supervisor decide how long requests are waited for.
func (w *Watchdog) Supervise(s Supervisor) { w.supervisor.Store(&s) }

// Begin counts a request in, unless the device has been abandoned. End must follow.
func (w *Watchdog) Begin() error {
	w.depth.Add(1)
	err := w.Abandoned()
	if err != nil {
		w.End()
	}
	return err
}

// End says that a request has returned from the device, whether or not anyone waits for it.
func (w *Watchdog) End() {
	w.ended.Store(int64(time.Since(w.opened)))
	w.depth.Add(-1)
}

// Idle returns the time since the device last had a request of any kind.
func (w *Watchdog) Idle() time.Duration {
	if w.Depth() > 0 {
		return 0
	}
	ended := time.Duration(w.ended.Load())
	return time.Since(w.opened) - ended
}

// Do makes a request with call, and waits for it. If the device is abandoned meanwhile,
// call is still running when Do returns.
func (w *Watchdog) Do(call func() error) error {
	if err := w.Begin(); err != nil {
		return err
	}
	return w.Finish(time.Now(), call)
}

// Finish is Do for a request that has begun already. It calls End.
func (w *Watchdog) Finish(began time.Time, call func() error) error {
	done := make(chan error, 1)
	go func() {
		err := call()
		w.End()
		done <- err
	}()
	return w.Wait(began, done)
}

// Wait returns the outcome of a request, or why the device was abandoned.
func (w *Watchdog) Wait(began time.Time, done <-chan error) error {
	timer := time.NewTimer(Tick - time.Since(began))
	defer timer.Stop()
	for late := false; ; late = true {
		select {
		case err := <-done:
			return err
		case <-w.abandoned:
			return w.Abandoned()
		case <-timer.C:
		}
		if !late {
			w.changeLate(func(list []time.Time) []time.Time { return append(list, began) })
			defer w.forgetLate(began)
		}
		w.report(time.Since(began))
		timer.Reset(Tick)
	}
}

func (w *Watchdog) forgetLate(began time.Time) {
	w.changeLate(func(list []time.Time) []time.Time {
		i := slices.Index(list, began)
		return slices.Delete(list, i, i+1)
	})
}

func (w *Watchdog) changeLate(change func([]time.Time) []time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.late = change(w.late)
	if len(w.late) == 0 {
		w.oldest.Store(nil)
	} else {
		w.oldest.Store(new(slices.MinFunc(w.late, time.Time.Compare)))
	}
}

func (w *Watchdog) report(waited time.Duration) {
	if supervisor := w.supervisor.Load(); supervisor != nil {
		(*supervisor)(waited)
	} else if waited >= DefaultTimeout {
		w.Abandon(TimeoutError{DefaultTimeout})
	}
}

// TimeoutError says that a device has not answered in some time.
type TimeoutError struct{ After time.Duration }

func (e TimeoutError) Error() string { return fmt.Sprintf("it did not answer in %v", e.After) }

// Abandon makes all requests fail for good, also those that are under way.
func (w *Watchdog) Abandon(cause error) {
	if w.cause.CompareAndSwap(nil, &cause) {
		close(w.abandoned)
	}
}

// Abandoned returns why the device was abandoned, if it was.
func (w *Watchdog) Abandoned() error {
	if cause := w.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Depth returns the number of requests that the device has, abandoned ones included.
func (w *Watchdog) Depth() int { return int(w.depth.Load()) }

// Stalled returns how long the oldest late request has been waited for, or zero.
func (w *Watchdog) Stalled() time.Duration {
	if began := w.oldest.Load(); began != nil {
		return time.Since(*began)
	}
	return 0
}

// Absent returns an error if the device has been taken away. It wakes no disk.
func (w *Watchdog) Absent() error { return w.absent() }
