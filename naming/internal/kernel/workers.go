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
	// overlapWindow is how long after an overlap another is expected.
	overlapWindow = 10 * time.Millisecond
)

// errNoWorker ends a worker that could not start, and leaves the work to the others.
var errNoWorker = errors.New("the worker could not start")

// worker is a goroutine that answers requests. At most one of them listens.
type worker struct {
	listens bool
	alone   bool      // it became the listener with no other request in sight
	called  chan bool // to listen, or if false, to end
}

// workerPool decides which worker listens.
type workerPool struct {
	work    func(*worker) error
	running sync.WaitGroup
	wake    chan struct{} // for the watchdog; closed at the end

	mu          sync.Mutex
	workers     int
	parked      []*worker
	listened    bool // some worker listens
	watched     bool // the watchdog is awake
	over        bool
	busy        int       // requests that programs wait for
	begun       uint64    // all requests so far
	thread      threadID  // that made the last request which a program waits for
	read        bool      // that request was a read, so the kernel's own threads want the core for a device
	overlapping time.Time // until when requests are expected to overlap
}

// run keeps workers going until one of them fails, and waits for them all.
func (p *workerPool) run(work func(*worker) error) {
	p.work, p.wake = work, make(chan struct{}, 1)
	p.mu.Lock()
	p.ensureListener()
	p.mu.Unlock()
	p.watch()
	p.running.Wait()
}

// ensureListener makes some worker listen, unless one does or all are busy.
func (p *workerPool) ensureListener() {
	switch last := len(p.parked) - 1; {
	case p.listened || p.over:
	case last >= 0:
		p.parked[last].called <- true
		p.parked, p.listened = p.parked[:last], true
	case p.workers < maxWorkers:
		p.workers, p.listened = p.workers+1, true
		p.running.Go(func() { p.noteExit(p.work(&worker{listens: true, called: make(chan bool, 1)})) })
	}
}

func (p *workerPool) noteExit(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.workers--
	switch {
	case cause == nil || p.over:
	case errors.Is(cause, errNoWorker) && p.workers > 0:
		// A busy worker listens once it is done, but a parked one must be called.
		p.listened = false
		if len(p.parked) > 0 {
			p.ensureListener()
		}
	default:
		for _, w := range p.parked {
			w.called <- false
		}
		p.over, p.parked = true, nil
		close(p.wake)
	}
}

// listen returns once a worker is the listener, or false if it should end.
func (p *workerPool) listen(w *worker) bool {
	p.mu.Lock()
	park := p.listened && !p.over && len(p.parked) < keptWorkers
	w.listens, w.alone = !p.listened && !p.over, !p.listened && p.busy == 0 && !p.read && time.Now().After(p.overlapping)
	p.listened = true
	if park {
		p.parked = append(p.parked, w)
	}
	p.mu.Unlock()
	if park {
		w.listens = <-w.called
	}
	return w.listens
}

// begin notes that a worker has taken a request.
func (p *workerPool) begin(w *worker, r request) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.isAwaited() {
		// If another thread's request was ready without a wait, it was made while the last was answered.
		if p.busy > 0 || r.isLargeRead() || !w.listens && r.thread() != p.thread {
			p.overlapping = now.Add(overlapWindow)
		}
		p.busy, p.thread, p.read = p.busy+1, r.thread(), r.opcode() == opRead
	}
	p.begun++
	if w.listens {
		w.listens, p.listened = false, false
	}
	if now.Before(p.overlapping) {
		p.ensureListener()
	}
	if !p.watched && !p.listened && !p.over {
		p.watched = true
		p.wake <- struct{}{}
	}
}

// end must come before the reply, or the program's next request would seem to overlap.
func (p *workerPool) end(r request) {
	if r.isAwaited() {
		p.mu.Lock()
		p.busy--
		p.mu.Unlock()
	}
}

// watch finds a listener whenever a whole tick has passed without one.
func (p *workerPool) watch() {
	for range p.wake {
		for last, watched := p.count(), true; watched; {
			time.Sleep(tick)
			p.mu.Lock()
			watched = p.begun != last
			if !watched {
				p.ensureListener()
			}
			last, p.watched = p.begun, watched
			p.mu.Unlock()
		}
	}
}

func (p *workerPool) count() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.begun
}
