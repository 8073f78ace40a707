package naming

import (
	"maps"
	"slices"
	"sync"
	"time"

	"loris/file"
)

// node is what is kept in memory for a file in use.
type node struct {
	lock   sync.RWMutex
	number file.Number

	// The table's lock guards these.
	lookups    uint64 // references of the kernel
	holds      int32  // references of requests
	orphan     bool
	lossLogged time.Time // when the log last said that mapped stores were lost
}

// nodeTable holds a node for each file that the kernel or a request refers to.
type nodeTable struct {
	// abandon is called, with no lock held, when nothing refers to an orphan.
	abandon func(file.Number)

	mu     sync.Mutex
	nodes  map[file.Number]*node
	pruner pruner
}

func (t *nodeTable) get(n file.Number) *node {
	nd := t.nodes[n]
	if nd == nil {
		nd = &node{number: n}
		t.nodes[n] = nd
	}
	return nd
}

// hold keeps a file's node, and so the file, until release.
func (t *nodeTable) hold(n file.Number) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	nd := t.get(n)
	nd.holds++
	return nd
}

// release may wait for the reaper, so the caller holds no file's lock.
func (t *nodeTable) release(nd *node) {
	t.mu.Lock()
	nd.holds--
	t.dropAndUnlock(nd)
}

// remember counts a reply that gives the kernel a file.
func (t *nodeTable) remember(n file.Number) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.get(n).lookups++
	t.prune()
}

func (t *nodeTable) forget(n file.Number, count uint64) {
	t.mu.Lock()
	nd := t.get(n)
	nd.lookups -= min(count, nd.lookups)
	t.dropAndUnlock(nd)
}

func (t *nodeTable) dropAndUnlock(nd *node) {
	unused := nd.lookups == 0 && nd.holds == 0
	if unused {
		delete(t.nodes, nd.number)
	}
	abandoned := unused && nd.orphan
	t.mu.Unlock()
	if abandoned {
		t.abandon(nd.number)
	}
}

func (t *nodeTable) numbers() []file.Number {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.nodes))
}

// setOrphan notes whether a file that is held or remembered has no name.
func (t *nodeTable) setOrphan(n file.Number, orphan bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.get(n).orphan = orphan
}

// noteLoss notes that a file has lost stores, and reports whether to log that. The kernel
// sends a mapping's pages in many requests, and one line a minute is enough for them.
func (t *nodeTable) noteLoss(n file.Number) bool {
	nd := t.hold(n)
	defer t.release(nd)
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(nd.lossLogged) < time.Minute {
		return false
	}
	nd.lossLogged = time.Now()
	return true
}

// shared runs read while no request changes file n.
func (t *nodeTable) shared(n file.Number, read func() error) error {
	nd := t.hold(n)
	defer t.release(nd)
	nd.lock.RLock()
	defer nd.lock.RUnlock()
	return read()
}

// exclusive runs change with the locks of files, which are sorted and distinct.
func (t *nodeTable) exclusive(files []file.Number, change func() error) error {
	held := make([]*node, 0, 5)
	defer func() {
		for _, nd := range held {
			nd.lock.Unlock()
		}
		for _, nd := range held {
			t.release(nd)
		}
	}()
	for _, n := range files {
		nd := t.hold(n)
		nd.lock.Lock()
		held = append(held, nd)
	}
	return change()
}
