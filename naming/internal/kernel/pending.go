package kernel

import (
	"slices"
	"sync"

	"loris/file"
)

// requestTable holds the requests of one kind that have no reply yet.
type requestTable struct {
	mu      sync.Mutex
	ended   sync.Cond // on mu
	begun   uint64
	pending []pendingRequest
}

type pendingRequest struct {
	serial uint64
	file   file.Number
}

func newRequestTable() *requestTable {
	t := new(requestTable)
	t.ended.L = &t.mu
	return t
}

func (t *requestTable) begin(n file.Number) pendingRequest {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begun++
	r := pendingRequest{t.begun, n}
	t.pending = append(t.pending, r)
	return r
}

func (t *requestTable) end(r pendingRequest) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.pending, r)
	t.pending = slices.Delete(t.pending, i, i+1)
	t.ended.Broadcast()
}

// await returns once the requests about some files that have begun so far have ended.
// It returns how many had begun, about any file.
func (t *requestTable) await(matches func(file.Number) bool) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	begun := t.begun
	for slices.ContainsFunc(t.pending, func(r pendingRequest) bool { return r.serial <= begun && matches(r.file) }) {
		t.ended.Wait()
	}
	return begun
}

// probeTable holds the calls of hasPage that wait for the kernel's answer.
type probeTable struct {
	mu      sync.Mutex
	last    requestID
	waiting map[requestID]chan bool
}

func (t *probeTable) start() (requestID, <-chan bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting == nil {
		t.waiting = map[requestID]chan bool{}
	}
	t.last++
	t.waiting[t.last] = make(chan bool, 1)
	return t.last, t.waiting[t.last]
}

func (t *probeTable) finish(id requestID, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if answer := t.waiting[id]; answer != nil {
		answer <- found
		delete(t.waiting, id)
	}
}

// abandon answers every probe, once the kernel no longer can.
func (t *probeTable) abandon() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, answer := range t.waiting {
		answer <- false
	}
	clear(t.waiting)
}
