package transfer

import (
	"math/bits"
	"slices"
	"sync"
	"time"

	"loris/file"
)

const (
	// RequestBlocks is the most that one request fetches for a stream.
	RequestBlocks = 4 * mib
	cacheBlocks   = maxWindow + 6*RequestBlocks // or the range that a stream needs next would be evicted
	maxRanges     = 512
	maxWindow     = 96 * mib
	// A miss of a small read is widened to growth times what small reads have
	// taken from its object. So small files that lie together share requests,
	// while scattered reads stay small.
	smallRead = mib / 2
	growth    = 32
)

// Range is blocks of an object that have been fetched, or are on their way.
type Range struct {
	name string
	span file.Span
	done chan struct{}
	data []byte // shorter than the span if the object is
	err  error

	buffer         *buffer    // that data lies in, if it is large
	users          int        // the cache, the request and the leases
	taken, nibbled file.Block // by large reads, and by small ones
}

// buffer is reused, because fresh memory costs a stream as much as its copies.
type buffer [RequestBlocks * file.BlockSize]byte

// Cache keeps recent ranges of immutable objects.
type Cache struct {
	get     func(name string, offset int64, into []byte) (int, error)
	window  *pace
	buffers sync.Pool // of those that are not in use

	mu     sync.Mutex
	ranges []*Range // the least recently used first
	blocks file.Block
	flying file.Block
}

// NewCache returns an empty cache.
func NewCache(get func(name string, offset int64, into []byte) (int, error), timeout time.Duration) *Cache {
	return &Cache{get: get, window: newPace(mib, 32*mib, maxWindow, timeout)}
}

// Window returns how far all streams together should read ahead.
func (c *Cache) Window() file.Block { return c.window.get() }

// Lease is the ranges that cover a read. They stay whole until it is returned.
type Lease []*Range

// Block waits for a block. It is nil if the object ends before it.
func (l Lease) Block(at file.Block) ([]byte, error) {
	for _, r := range l {
		if r.span.Contains(at) {
			<-r.done
			if offset := (at - r.span.Start).Bytes(); r.err == nil && offset+file.BlockSize <= int64(len(r.data)) {
				return r.data[offset:][:file.BlockSize], nil
			}
			return nil, r.err
		}
	}
	return nil, nil
}

// Read starts to fetch what is lacking of a span. A request takes an aligned run
// of at least width blocks, which is a power of two, as far as those are lacking too.
func (c *Cache) Read(name string, span file.Span, width file.Block) Lease {
	c.mu.Lock()
	defer c.mu.Unlock()
	small := span.Len() < smallRead
	if small {
		var nibbled file.Block
		for _, r := range c.ranges {
			if r.name == name {
				nibbled += r.nibbled
			}
		}
		width = max(width, min(powerBelow(growth*nibbled), powerBelow(c.window.get()/2), 2*RequestBlocks))
	}
	lease := c.cover(name, span, width)
	for _, r := range lease {
		n := r.span.Intersect(span).Len()
		if small {
			r.nibbled += n
			continue
		}
		r.taken += n
		if r.taken >= r.span.Len() {
			c.forget(r) // a stream has passed it
		}
	}
	return lease
}

func powerBelow(n file.Block) file.Block { return 1 << bits.Len64(uint64(n)) >> 1 }

// Prefetch is Read for what may be needed soon. It does nothing, and returns
// false, if enough is on its way.
func (c *Cache) Prefetch(name string, span file.Span) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flying >= c.window.get() {
		return false
	}
	for _, r := range c.cover(name, span, 1) {
		c.leave(r)
	}
	return true
}

func (c *Cache) cover(name string, span file.Span, width file.Block) (lease Lease) {
	for at := span.Start; at < span.End; at = lease[len(lease)-1].span.End {
		gap := file.Span{Start: at / width * width, End: (min(span.End, at+RequestBlocks) + width - 1) / width * width}
		found := -1
		for i, r := range c.ranges {
			switch {
			case r.name != name:
			case r.span.Contains(at):
				found = i
			case r.span.End <= at:
				gap.Start = max(gap.Start, r.span.End)
			default:
				gap.End = min(gap.End, r.span.Start)
			}
		}
		if found < 0 {
			lease = append(lease, c.start(name, gap))
			continue
		}
		r := c.ranges[found]
		r.users++
		c.ranges, lease = append(slices.Delete(c.ranges, found, found+1), r), append(lease, r)
	}
	return lease
}

func (c *Cache) start(name string, span file.Span) *Range {
	for len(c.ranges) >= maxRanges || len(c.ranges) > 0 && c.blocks+span.Len() > cacheBlocks {
		c.forget(c.ranges[0])
	}
	r, window := &Range{name: name, span: span, done: make(chan struct{}), users: 3}, c.window.get()
	c.ranges, c.blocks, c.flying = append(c.ranges, r), c.blocks+span.Len(), c.flying+span.Len()
	crowded := 2*c.flying >= window
	go func() {
		defer close(r.done)
		data, start := c.allocate(r), time.Now()
		n, err := c.get(name, span.Start.Bytes(), data)
		r.data, r.err = data[:n], err
		if crowded && err == nil {
			c.window.note(window, time.Since(start))
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.flying -= span.Len()
		c.leave(r)
		if err != nil {
			c.forget(r)
		}
	}()
	return r
}

func (c *Cache) allocate(r *Range) []byte {
	if n := r.span.Len(); n > RequestBlocks || n < RequestBlocks*3/4 {
		return make([]byte, n.Bytes())
	}
	r.buffer, _ = c.buffers.Get().(*buffer)
	if r.buffer == nil {
		r.buffer = new(buffer)
	}
	return r.buffer[:r.span.Len().Bytes()]
}

func (c *Cache) leave(r *Range) {
	r.users--
	if r.users == 0 && r.buffer != nil {
		c.buffers.Put(r.buffer)
	}
}

func (c *Cache) forget(r *Range) {
	if i := slices.Index(c.ranges, r); i >= 0 {
		c.ranges, c.blocks = slices.Delete(c.ranges, i, i+1), c.blocks-r.span.Len()
		c.leave(r)
	}
}

// Return ends a lease. If something in it was bad, its ranges are dropped.
func (c *Cache) Return(lease Lease, bad bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range lease {
		c.leave(r)
		if bad {
			c.forget(r)
		}
	}
}

// Clear drops all ranges.
func (c *Cache) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.ranges) > 0 {
		c.forget(c.ranges[0])
	}
}
