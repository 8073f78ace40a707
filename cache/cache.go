package cache

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"loris/file"
	"loris/internal/lib/lane"
)

// Options configure a cache.
type Options struct {
	// Size bounds the cache's memory, in bytes. It is at least 8 MiB; zero
	// means 256 MiB.
	Size int64
	// Sessions, if set, receives each session that ends, from one goroutine and
	// outside all locks. Requests never wait for it: if it falls far behind,
	// sessions are lost. It must not call EndSessions or Close.
	Sessions func(file.Session)
	// Uses, if set, receives the traffic of each stretch of a file about once a
	// second, on the same terms. It owns the slice, and needs Sessions to be set.
	Uses func([]file.Use)
	// Now, if set, is the clock for sessions.
	Now func() time.Time
}

// Cache is a [file.Stack] and a [file.Drainer].
type Cache struct {
	backing    file.Backing
	lanes      lane.Backing // the backing, or a stand-in with one lane
	limits     limits
	operations sync.Pool
	kick       [lane.Count]chan struct{} // wakes a lane's write-back goroutine
	quit       chan struct{}
	workers    sync.WaitGroup

	order sync.Mutex

	mu       sync.Mutex
	changed  sync.Cond // on anything that a call or Close waits for
	pages    *pageTable
	entries  entryTable
	sessions *sessionTable
	open     [lane.Count]*batch
	frozen   [lane.Count]*batch // nil between drains
	throttle [lane.Count]throttle
	heldBack int // callers for whom the slow lane's writers wait
	ahead    aheadLoad
	counts   counts
	calls    int   // in progress, which may be using pages
	holding  bool  // the open batch is an intent log, which is never drained
	failure  error // of a drain
	closed   bool
}

var (
	_ file.Stack        = (*Cache)(nil)
	_ file.Drainer      = (*Cache)(nil)
	_ file.Checkpointer = (*Cache)(nil)
	_ file.LossRecorder = (*Cache)(nil)
	_ lane.Cache        = (*Cache)(nil)
)

// New returns a cache, and attaches it to backing.
func New(backing file.Backing, options Options) (*Cache, error) {
	limits, err := limitsFor(options.Size)
	if err != nil {
		return nil, err
	}
	pages, err := newPageTable(limits.pages)
	if err != nil {
		return nil, err
	}
	c := &Cache{
		backing: backing, lanes: lanesOf(backing), limits: limits, quit: make(chan struct{}),
		pages: pages, entries: newEntryTable(pages, limits.entryBytes),
	}
	for l := range lane.Count {
		c.open[l], c.kick[l] = newBatch(), make(chan struct{}, 1)
	}
	c.changed.L = &c.mu
	c.sessions = newSessionTable(&c.mu, limits.sessions, options)
	if err := c.hold(backing.Attach(c)); err != nil {
		return nil, errors.Join(fmt.Errorf("replaying the intent log: %w", err), c.Close())
	}
	for l := range lane.Count {
		c.workers.Go(func() { c.writeBackLoop(l) })
	}
	c.workers.Go(func() { c.sessions.deliverLoop(c.quit) })
	return c, nil
}

// EndSessions ends all sessions, and returns once they are delivered.
func (c *Cache) EndSessions() { c.sessions.endAll() }

// Close waits for calls in progress, ends all sessions and frees the cache. It
// does not call the backing: close that first, which drains the cache. If
// changes are left nonetheless, they are lost, and Close says so.
func (c *Cache) Close() error {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return nil
	}
	c.closed = true
	c.changed.Broadcast()
	for c.calls > 0 {
		c.changed.Wait()
	}
	c.mu.Unlock()

	c.EndSessions()
	close(c.quit)
	c.workers.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	lost := c.failure
	unwritten := len(c.open[lane.Fast].deltas) + len(c.open[lane.Slow].deltas)
	if lost == nil && !c.holding && unwritten > 0 {
		lost = fmt.Errorf("the cache was closed with changes to %d files unwritten: %w", unwritten, file.ErrIO)
	}
	err := errors.Join(lost, c.pages.arena.close())
	c.pages, c.entries = nil, entryTable{}
	c.open, c.frozen = [lane.Count]*batch{newBatch(), newBatch()}, [lane.Count]*batch{}
	return err
}

func errClosed() error { return fmt.Errorf("the cache is closed: %w", file.ErrIO) }

// enter locks the cache for a call, unless it is closed.
func (c *Cache) enter() error {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return errClosed()
	}
	c.calls++
	return nil
}

// leave undoes enter.
func (c *Cache) leave() {
	c.calls--
	if c.closed {
		c.changed.Broadcast()
	}
	c.mu.Unlock()
}

// unlocked runs slow work with Cache.mu released.
func (c *Cache) unlocked(work func()) {
	c.mu.Unlock()
	defer c.mu.Lock()
	work()
}

// NewID implements [file.Stack].
func (c *Cache) NewID(volume file.VolumeID) (file.ID, error) {
	if err := c.enter(); err != nil {
		return file.ID{}, err
	}
	defer c.leave()
	var id file.ID
	var err error
	c.unlocked(func() { id, err = c.backing.NewID(volume) })
	if err == nil {
		c.entries.noteAbsent(id)
	}
	return id, err
}

// Sync implements [file.Stack]. The backing knows the operations from Admit.
func (c *Cache) Sync(id file.ID) error {
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	err := c.failure
	if err == nil {
		c.unlocked(func() { err = c.backing.Sync(id) })
	}
	return err
}

// Checkpoint implements [file.Checkpointer]. If the backing is none, it returns
// [errors.ErrUnsupported].
func (c *Cache) Checkpoint() error {
	backing, ok := c.backing.(file.Checkpointer)
	if !ok {
		return fmt.Errorf("the store under the cache takes no checkpoints: %w", errors.ErrUnsupported)
	}
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	err := c.failure
	if err == nil {
		c.unlocked(func() { err = backing.Checkpoint() })
	}
	return err
}

// RecordLoss implements [file.LossRecorder], if the backing does. The file's changes
// go first: the backing may not know the file yet, and an earlier truncation that
// reached it later would take the file off its list.
func (c *Cache) RecordLoss(id file.ID) {
	backing, ok := c.backing.(file.LossRecorder)
	if !ok {
		return
	}
	if err := c.enter(); err != nil {
		return
	}
	defer c.leave()
	e := c.entries.pin(id)
	defer c.entries.unpin(e)
	_ = c.writeBack(e) // Sync reports a failure, and the loss stands either way
	c.unlocked(func() { backing.RecordLoss(id) })
}

// noticeable is how many blocks df may show as used after they have been let go of.
const noticeable = 256

// Space implements [file.Stack]. The backing learns only from a drain what has been
// deleted or overwritten.
func (c *Cache) Space(volume file.VolumeID, policy file.Policy) (file.Space, error) {
	c.mu.Lock()
	fast, slow := c.dirty(lane.Fast).freed, c.dirty(lane.Slow).freed
	c.mu.Unlock()
	// A pool that has stopped can still be measured.
	if slow >= noticeable {
		_ = c.backing.WriteBack()
	} else if fast >= noticeable {
		_ = c.lanes.WriteBackFast()
	}
	return c.backing.Space(volume, policy)
}

// Resolve implements [file.Stack].
func (c *Cache) Resolve(volume file.VolumeID, policy file.Policy) (file.Policy, error) {
	return c.backing.Resolve(volume, policy)
}
