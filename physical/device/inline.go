package device

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"loris/internal/lib/watchdog"
)

var errShort = errors.New("only a part was transferred")

// tryInline makes a short request without waking another thread, which would take as long
// as an SSD does. That is safe only if no step can hang: the kernel must take the request
// without waiting, and the wait for its end has a limit. If it is not done, the request
// must be made again in the ordinary way.
func (d *disk) tryInline(op opcode, vectors [][]byte, offset int64) (done bool, err error) {
	if !d.direct || d.queue.blocking.Load() || !d.inUse.TryRLock() {
		return false, nil
	}
	if d.fd < 0 || d.dog.Begin() != nil {
		d.inUse.RUnlock()
		return false, nil //nolint:nilerr // The ordinary path reports it.
	}
	began := time.Now()
	r := d.queue.submit(op, d.fd, vectors, offset, unix.RWF_NOWAIT)
	if r == nil {
		d.dog.End()
		d.inUse.RUnlock()
		return false, nil
	}
	err = d.awaitInline(r, began, len(vectors[0]))
	if errors.Is(err, unix.EOPNOTSUPP) {
		d.queue.blocking.Store(true)
		return false, nil
	}
	return !errors.Is(err, unix.EAGAIN) && !errors.Is(err, errShort), err
}

// awaitInline waits for a request of some bytes, and leaves one that is late to the watchdog.
func (d *disk) awaitInline(r *queued, began time.Time, size int) error {
	outcome := func(n int, err error) error {
		d.inUse.RUnlock()
		if err == nil && n < size {
			return errShort
		}
		return err
	}
	n, ended, err := r.poll(watchdog.Tick)
	if !ended {
		return d.dog.Finish(began, func() error { return outcome(r.wait()) })
	}
	d.dog.End()
	return outcome(n, err)
}
