package members

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"loris/file"
	"loris/internal/lib/watchdog"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
)

// IsHung reports whether an error says that a device has not answered in time.
func IsHung(err error) bool { return errors.As(err, new(watchdog.TimeoutError)) }

// HungError returns the error for a path that has not answered in some time.
func HungError(path string, after time.Duration) error {
	return fmt.Errorf("%s: %w: %w", path, file.ErrIO, watchdog.TimeoutError{After: after})
}

// Peek is [AwaitLabel], but gives up on a device after the hint's timeout.
func Peek(hint state.Hint) (physical.Label, error) {
	return inTime(hint, func() (physical.Label, error) { return AwaitLabel(hint) }, func(physical.Label) {})
}

// inTime waits for some work on a device until the hint's timeout, which a bucket heeds by
// itself. If the work succeeds later, its result goes to discard.
func inTime[T any](hint state.Hint, work func() (T, error), discard func(T)) (result T, err error) {
	if spec.IsBucket(hint.Path) {
		return work()
	}
	type outcome struct {
		result T
		err    error
	}
	done, gone := make(chan outcome), make(chan struct{})
	go func() {
		result, err := work()
		select {
		case done <- outcome{result, err}:
		case <-gone:
			if err == nil {
				discard(result)
			}
		}
	}()
	timeout := cmp.Or(hint.Access.Timeout, watchdog.DefaultTimeout)
	select {
	case o := <-done:
		return o.result, o.err
	case <-time.After(timeout):
		close(gone)
		return result, HungError(hint.Path, timeout)
	}
}

// Answering divides named devices into those that answer, in whatever way, and those that hang.
func Answering(devices []spec.Device) (answering, hung []spec.Device) {
	hangs := make([]bool, len(devices))
	together(len(devices), func(i int) {
		if !spec.IsBucket(devices[i].Path) {
			_, err := Peek(state.HintFor(devices[i]))
			hangs[i] = IsHung(err)
		}
	})
	for i, d := range devices {
		if hangs[i] {
			hung = append(hung, d)
		} else {
			answering = append(answering, d)
		}
	}
	return answering, hung
}
