package flash

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/internal/lib/heat"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/notify"
	"loris/logical/internal/record"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
)

// maxWishes bounds the queue. A wish beyond it is made again by the next miss.
const maxWishes = 256

// longestWait is how long a wish waits for room. Later, its disk may have gone to sleep.
const longestWait = time.Minute

// Permit reports whether so many bytes may be written to the SSDs for a file.
type Permit func(id file.ID, bytes int64) bool

// Cache makes and drops cached copies. It is safe for concurrent use.
type Cache struct {
	m      *txn.Manager
	began  time.Time
	permit atomic.Pointer[Permit]
	heat   atomic.Pointer[sizedMap]
	cursor atomic.Pointer[chunk.ID] // where the search for cold copies goes on
	wake   notify.Signal

	misses, earned atomic.Int64

	working sync.Mutex
	// waiting are the wishes that found the SSDs full of other data, which tiering may be
	// about to move. working guards them.
	waiting []*wish

	mu     sync.Mutex
	wishes map[chunk.ID]*wish
	order  []*wish
}

// sizedMap is the heat for SSDs that hold so many chunks.
type sizedMap struct {
	*heat.Map
	chunks int64
}

// wish is blocks of a placement that have earned a copy, or a copy that is bad.
type wish struct {
	id     chunk.ID
	owner  file.ID
	blocks chunk.Bits
	bad    bool
	// inherited says that it takes the place of copies that went with an older placement.
	inherited bool
	refused   time.Time // when it began to wait for room
}

// New returns a cache that makes no copies until it has a permit.
func New(m *txn.Manager) *Cache {
	return &Cache{m: m, began: time.Now(), wake: make(notify.Signal, 1), wishes: map[chunk.ID]*wish{}}
}

// SetPermit says whom to ask before a copy is made. With nil, none is.
func (c *Cache) SetPermit(permit Permit) {
	if permit == nil {
		c.permit.Store(nil)
	} else {
		c.permit.Store(&permit)
	}
}

// InUse reports whether the pool is to make use of its flash.
func (c *Cache) InUse() bool {
	return c.permit.Load() != nil && !c.m.ReadOnly && c.m.Status().Features.Has(record.Flash)
}

// Allows reports whether a file's small writes may land on the fastest devices.
func (c *Cache) Allows(id file.ID) bool {
	permit := c.permit.Load()
	return permit != nil && c.InUse() && (*permit)(id, 0)
}

func (c *Cache) heatMap(v *devset.View) *heat.Map {
	var chunks int64
	for n := range v.SSDs.All() {
		chunks += int64(v.Device(n).Size / chunk.Blocks)
	}
	known := c.heat.Load()
	if known == nil || known.chunks != chunks {
		known = &sizedMap{heat.New(chunks), chunks}
		c.heat.Store(known)
	}
	return known.Map
}

// unitOf leaves the fork out, so that a chunk keeps its heat when it is written anew.
func unitOf(id chunk.ID) heat.Unit { return heat.UnitOf(uint64(id.Stream), uint64(id.Chunk)) }

// Read is a program's read of a placement's contents.
type Read struct {
	Owner  file.ID
	From   *chunk.Placement
	Blocks chunk.Bits
	Missed bool // no cached copy had some of them
}

// Note counts a read, and asks for the copy that it earns.
func (c *Cache) Note(r Read) {
	v, pl := c.m.Devices.View(), r.From
	if pl.Devices()&^v.SSDs == 0 || v.Usable&v.SSDs == 0 || !c.InUse() {
		return
	}
	slow := r.Blocks.Minus(pl.Direct(v.SSDs & v.Online))
	if slow.Empty() {
		return
	}
	if r.Missed {
		c.misses.Add(1)
	}
	earned := c.heatMap(v).Read(heat.Access{
		Unit: unitOf(pl.ID), First: r.Blocks.First(), End: r.Blocks.End(), Missed: r.Missed, Now: time.Since(c.began),
		Small: pl.ID.Chunk == 0 && pl.Contents().End() < chunk.Blocks,
	})
	var blocks chunk.Bits
	for first := 0; first < chunk.Blocks; first += chunk.FrameBlocks {
		if earned&heat.PartsOf(first, first+1) != 0 {
			blocks = blocks.Or(chunk.Frame(first))
		}
	}
	if !blocks.Empty() {
		c.earned.Add(1)
		c.ask(wish{id: pl.ID, owner: r.Owner, blocks: blocks})
	}
}

// Demand counts the reads that a slow device has served, and those of them that earned a copy.
func (c *Cache) Demand() (misses, earned int64) { return c.misses.Load(), c.earned.Load() }

// Inherit asks for a copy of a new placement, as its data had one before it was written anew.
func (c *Cache) Inherit(owner file.ID, id chunk.ID, blocks chunk.Bits) {
	if !blocks.Empty() && c.InUse() {
		c.ask(wish{id: id, owner: owner, blocks: blocks, inherited: true})
	}
}

// Distrust has a placement's copy dropped, because it could not be read.
func (c *Cache) Distrust(id chunk.ID) {
	if !c.m.ReadOnly {
		c.ask(wish{id: id, bad: true})
	}
}

func (c *Cache) ask(w wish) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.wishes[w.id]; known != nil {
		known.blocks, known.bad = known.blocks.Or(w.blocks), known.bad || w.bad
		return
	}
	if len(c.order) < maxWishes || w.inherited && len(c.order) < 16*maxWishes {
		c.wishes[w.id], c.order = &w, append(c.order, &w)
		c.wake.Send()
	}
}

// await keeps a wish for which there is no room yet.
func (c *Cache) await(w *wish) {
	if w.refused.IsZero() {
		w.refused = time.Now()
	}
	known := slices.ContainsFunc(c.waiting, func(other *wish) bool { return other.id == w.id })
	if !known && len(c.waiting) < maxWishes {
		c.waiting = append(c.waiting, w)
	}
}

// retryWaiting queues the waiting wishes again, once an SSD has room.
func (c *Cache) retryWaiting() {
	c.waiting = slices.DeleteFunc(c.waiting, func(w *wish) bool { return time.Since(w.refused) > longestWait })
	if len(c.waiting) == 0 {
		return
	}
	v, room := c.m.Devices.View(), c.room()
	if among := v.Usable & v.SSDs; among == 0 || room[roomiest(among, &room)] < space.Cost(chunk.Blocks) {
		return
	}
	for _, w := range c.waiting {
		c.ask(*w)
	}
	c.waiting = nil
}

// take returns the oldest wishes.
func (c *Cache) take(most int) (taken []*wish) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := min(most, len(c.order))
	taken, c.order = c.order[:n:n], c.order[n:]
	for _, w := range taken {
		delete(c.wishes, w.id)
	}
	return taken
}

// Run makes the copies that are asked for, and keeps room on the SSDs, until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	for {
		select {
		case <-c.wake:
		case <-c.m.Notifier.Recorded:
		case <-ctx.Done():
			return
		}
		if err := c.Settle(ctx); err != nil && ctx.Err() == nil && c.m.Writable() == nil {
			c.m.Log.Error("cached copies could not be made or dropped", "cause", err)
		}
	}
}

// Settle does what Run would, and returns when nothing is left.
func (c *Cache) Settle(ctx context.Context) error {
	c.working.Lock()
	defer c.working.Unlock()
	c.retryWaiting()
	for ctx.Err() == nil {
		wishes := c.take(batchWishes)
		if c.m.Status().Guarded {
			if len(wishes) == 0 {
				return nil
			}
			continue
		}
		trimmed, err := c.trim()
		if err == nil && len(wishes) > 0 {
			err = c.fulfil(wishes)
		}
		if err != nil || !trimmed && len(wishes) == 0 {
			return err
		}
	}
	return ctx.Err()
}
