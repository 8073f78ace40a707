package kernel

import (
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var errUnmounted = errors.New("unmounted")

// bench has a worker pool answer requests from a channel, in the order of [Conn.work].
type bench struct {
	workerPool
	t        *testing.T
	queue    chan func()
	starting func() error // is called as a worker starts
	ended    chan struct{}
	alive    atomic.Int64
	answered atomic.Int64
}

// withWorkers runs a test in a bubble, which fails if a goroutine outlives the pool.
func withWorkers(t *testing.T, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, queue: make(chan func(), 4*maxWorkers), starting: func() error { return nil }, ended: make(chan struct{})}
		go func() {
			defer close(b.ended)
			b.run(b.serve)
		}()
		synctest.Wait()
		test(b)
		if b.queue != nil {
			b.unmount()
		}
		<-b.ended
		b.expect("workers after the end", b.alive.Load(), 0)
	})
}

func (b *bench) unmount() {
	synctest.Wait()
	close(b.queue)
	synctest.Wait()
	b.queue = nil
}

func (b *bench) serve(w *worker) error {
	queue, r := b.queue, make(request, requestHeader)
	if err := b.starting(); err != nil {
		return err
	}
	b.alive.Add(1)
	defer b.alive.Add(-1)
	binary.NativeEndian.PutUint32(r[4:], uint32(opRead))
	for {
		handle, mounted := <-queue
		for ready := true; ready; {
			if !mounted {
				return errUnmounted
			}
			b.begin(w, r)
			handle()
			b.end(r)
			b.answered.Add(1)
			select {
			case handle, mounted = <-queue:
			default:
				ready = false
			}
		}
		if !b.listen(w) {
			return nil
		}
	}
}

// block makes requests that wait for release.
func (b *bench) block(requests int) (release func()) {
	held := make(chan struct{})
	for range requests {
		b.queue <- func() { <-held }
	}
	synctest.Wait()
	return func() {
		close(held)
		synctest.Wait()
	}
}

// ask makes a quick request, and lets some time pass.
func (b *bench) ask(wait time.Duration) {
	b.queue <- func() {}
	pass(wait)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (b *bench) expect(what string, got, want int64) {
	b.t.Helper()
	if got != want {
		b.t.Errorf("%s: %d, not %d", what, got, want)
	}
}

func TestOneProgramNeedsOneWorker(t *testing.T) {
	withWorkers(t, func(b *bench) {
		for i := range 100 {
			b.ask(time.Duration(i) * tick / 10)
		}
		b.expect("answers", b.answered.Load(), 100)
		b.expect("workers", b.alive.Load(), 1)
	})
}

func TestABlockedRequestDoesNotHoldUpTheNext(t *testing.T) {
	for _, quiet := range []time.Duration{0, tick / 2, tick, time.Hour} {
		withWorkers(t, func(b *bench) {
			b.ask(quiet)
			defer b.block(1)()
			b.ask(2 * tick)
			b.expect("answers after two ticks", b.answered.Load(), 2)
			defer b.block(5)()
			b.ask(0)
			b.expect("answers without a wait", b.answered.Load(), 3)
		})
	}
}

func TestWorkersAreBounded(t *testing.T) {
	withWorkers(t, func(b *bench) {
		release := b.block(2 * maxWorkers)
		pass(time.Second)
		b.expect("busy workers", b.alive.Load(), maxWorkers)
		release()
		b.expect("answers", b.answered.Load(), 2*maxWorkers)
		b.expect("idle workers", b.alive.Load(), keptWorkers+1)
		b.ask(0)
		b.expect("later answers", b.answered.Load(), 2*maxWorkers+1)
	})
}

func TestAnIdleWorkerPoolHasNoTimer(t *testing.T) {
	withWorkers(t, func(b *bench) {
		release := b.block(3)
		pass(2 * tick)
		release()
		b.ask(3 * tick)
		// A watchdog that woke would wait for this lock, and the clock for it.
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.watched {
			b.t.Fatal("the watchdog is awake")
		}
		time.Sleep(time.Hour)
	})
}

func TestTheEndWaitsForTheLastRequest(t *testing.T) {
	withWorkers(t, func(b *bench) {
		last, others := b.block(1), b.block(5)
		pass(2 * tick)
		others() // whose workers are now parked
		b.unmount()
		pass(time.Second)
		select {
		case <-b.ended:
			b.t.Error("the pool ended during a request")
		default:
		}
		b.expect("workers", b.alive.Load(), 1)
		last()
	})
}

func TestAWorkerThatCannotStartLeavesAListener(t *testing.T) {
	withWorkers(t, func(b *bench) {
		failing := make(chan struct{})
		b.starting = func() error {
			<-failing
			return errNoWorker
		}
		release := b.block(1)
		pass(2 * tick)
		release() // its worker parks, as the new one is to listen
		pass(2 * tick)
		close(failing)
		b.ask(time.Second)
		if b.answered.Load() != 2 {
			b.t.Fatal("nobody listens")
		}
	})
}
