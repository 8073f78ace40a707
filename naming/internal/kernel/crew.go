package kernel

import (
	"errors"
	"sync"
	"time"
)

const (
	// maxWorkers bounds the requests in progress, and keptWorkers those that wait for work.
	maxWorkers  = 128
	keptWorkers = 16
	// tick is how often the watchdog looks for a request that keeps others waiting.
	tick = time.Millisecond
	// crowdSpell is how long after an overlap another is expected.
	crowdSpell = 10 * time.Millisecond
)

// errNoWorker ends a worker that could not start, and leaves the work to the others.
var errNoWorker = errors.New("the worker could not start")

// worker is a goroutine that answers requests. At most one of them listens.
type worker struct {
	listens bool
	alone   bool      // it became the listener with no other request in sight
	called  chan bool // to listen, or if false, to end
}

// crew decides which worker listens.
type crew struct {
	work    func(*worker) error
	running sync.WaitGroup
	wake    chan struct{} // for the watchdog; closed at the end

	mu       sync.Mutex
	workers  int
	parked   []*worker
	listened bool // some worker listens
	watched  bool // the watchdog is awake
	over     bool
	busy     int       // requests that programs wait for
	begun    uint64    // all requests so far
	thread   threadID  // of the last of those
	read     bool      // it was a read, so the kernel's own threads want the core for a device
	crowded  time.Time // until when
}

// run keeps workers going until one of them fails, and waits for them all.
func (c *crew) run(work func(*worker) error) {
	c.work, c.wake = work, make(chan struct{}, 1)
	c.mu.Lock()
	c.recruit()
	c.mu.Unlock()
	c.watch()
	c.running.Wait()
}

// recruit makes some worker listen, unless one does or all are busy.
func (c *crew) recruit() {
	switch last := len(c.parked) - 1; {
	case c.listened || c.over:
	case last >= 0:
		c.parked[last].called <- true
		c.parked, c.listened = c.parked[:last], true
	case c.workers < maxWorkers:
		c.workers, c.listened = c.workers+1, true
		c.running.Go(func() { c.retire(c.work(&worker{listens: true, called: make(chan bool, 1)})) })
	}
}

func (c *crew) retire(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.workers--; {
	case cause == nil || c.over:
	case errors.Is(cause, errNoWorker) && c.workers > 0:
		// A busy worker listens once it is done, but a parked one must be called.
		if c.listened = false; len(c.parked) > 0 {
			c.recruit()
		}
	default:
		for _, w := range c.parked {
			w.called <- false
		}
		c.over, c.parked = true, nil
		close(c.wake)
	}
}

// listen returns once a worker is the listener, or false if it should end.
func (c *crew) listen(w *worker) bool {
	c.mu.Lock()
	park := c.listened && !c.over && len(c.parked) < keptWorkers
	w.listens, w.alone = !c.listened && !c.over, !c.listened && c.busy == 0 && !c.read && time.Now().After(c.crowded)
	if c.listened = true; park {
		c.parked = append(c.parked, w)
	}
	if c.mu.Unlock(); park {
		w.listens = <-w.called
	}
	return w.listens
}

// begin notes that a worker has taken a request.
func (c *crew) begin(w *worker, r request) {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !r.aside() {
		// A request that lay ready, from another thread, was made during the last.
		if c.busy > 0 || r.bulky() || !w.listens && r.thread() != c.thread {
			c.crowded = now.Add(crowdSpell)
		}
		c.busy, c.thread, c.read = c.busy+1, r.thread(), r.opcode() == opRead
	}
	if c.begun++; w.listens {
		w.listens, c.listened = false, false
	}
	if now.Before(c.crowded) {
		c.recruit()
	}
	if !c.watched && !c.listened && !c.over {
		c.watched = true
		c.wake <- struct{}{}
	}
}

// end must come before the reply, or the program's next request would seem to overlap.
func (c *crew) end(r request) {
	if !r.aside() {
		c.mu.Lock()
		c.busy--
		c.mu.Unlock()
	}
}

// watch finds a listener whenever a whole tick has passed without one.
func (c *crew) watch() {
	for range c.wake {
		for last, watched := c.count(), true; watched; {
			time.Sleep(tick)
			c.mu.Lock()
			if watched = c.begun != last; !watched {
				c.recruit()
			}
			last, c.watched = c.begun, watched
			c.mu.Unlock()
		}
	}
}

func (c *crew) count() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.begun
}
