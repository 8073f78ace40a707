package object

import "sync"

// janitor deletes objects in the background. Those that it fails to delete are
// orphans, which a sweep finds.
type janitor struct {
	clear func(names []string) error

	mu     sync.Mutex
	names  []string
	called bool          // clear is to run again
	idle   chan struct{} // closed when the goroutine ends; nil if there is none
	failed bool
}

// discard has clear called soon, with some names among others.
func (j *janitor) discard(names []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.names, j.called = append(j.names, names...), true; j.idle == nil {
		j.idle = make(chan struct{})
		go j.work()
	}
}

func (j *janitor) work() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for j.called {
		names := j.names
		j.names, j.called = nil, false
		j.mu.Unlock()
		err := j.clear(names)
		j.mu.Lock()
		j.failed = j.failed || err != nil
	}
	close(j.idle)
	j.idle = nil
}

// wait returns once all that was discarded has been tried.
func (j *janitor) wait() {
	j.mu.Lock()
	idle := j.idle
	j.mu.Unlock()
	if idle != nil {
		<-idle
	}
}

// leftOrphans reports whether it has failed since the last call.
func (j *janitor) leftOrphans() (failed bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	failed, j.failed = j.failed, false
	return failed
}
