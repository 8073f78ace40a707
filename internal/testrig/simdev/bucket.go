package simdev

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"loris/file"
)

// listLimit is small, so that tests meet listings of several pages.
const listLimit = 7

// Bucket is a simulated object store, whose clients are on a supply. A put or a
// delete counts as a write. One that the power cuts off takes effect at once,
// never, or behind some later write, long after the power has returned.
type Bucket struct {
	power    *Power
	objects  map[string][]byte
	late     []request
	requests int
	down     bool
}

// request is a put, or without data a delete.
type request struct {
	name string
	data []byte
}

// Bucket adds an empty store to the supply.
func (p *Power) Bucket() *Bucket { return &Bucket{power: p, objects: map[string][]byte{}} }

// Clone returns a copy of the store on the given supply.
func (b *Bucket) Clone(power *Power) *Bucket {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	return &Bucket{power: power, objects: maps.Clone(b.objects), late: slices.Clone(b.late)}
}

// SetDown makes every request fail, or no longer.
func (b *Bucket) SetDown(down bool) {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	b.down = down
}

// Requests returns the number of requests so far.
func (b *Bucket) Requests() int {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	return b.requests
}

// Objects returns all objects by name. Their bytes must not be modified.
func (b *Bucket) Objects() map[string][]byte {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	return maps.Clone(b.objects)
}

// Replace changes an object behind its clients' backs. With nil, it removes it.
func (b *Bucket) Replace(name string, data []byte) {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	b.carryOut(request{name, data})
}

func (b *Bucket) carryOut(r request) {
	b.objects[r.name] = r.data
	if r.data == nil {
		delete(b.objects, r.name)
	}
}

// Client is a bucket as the object layout sees it. It dies with the power.
type Client struct {
	bucket *Bucket
	boot   int
	closed bool
}

// Open returns a client.
func (b *Bucket) Open() *Client {
	b.power.mu.Lock()
	defer b.power.mu.Unlock()
	return &Client{bucket: b, boot: b.power.boots}
}

// begin counts a request.
func (c *Client) begin() error {
	b, p := c.bucket, c.bucket.power
	if c.closed || p.off || c.boot != p.boots {
		return fmt.Errorf("the client is closed, or has lost power: %w", file.ErrIO)
	}
	b.requests++
	if b.down {
		return fmt.Errorf("the store is down: %w", file.ErrIO)
	}
	return nil
}

func (c *Client) write(requests ...request) error {
	b, p := c.bucket, c.bucket.power
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := c.begin(); err != nil {
		return err
	}
	whole := p.step()
	for _, r := range requests {
		switch fate := p.rng.IntN(3); {
		case whole || fate == 0:
			b.carryOut(r)
		case fate == 1:
			b.late = append(b.late, r)
		}
	}
	if !whole {
		return fmt.Errorf("the power has failed: %w", file.ErrIO)
	}
	if len(b.late) > 0 && p.rng.IntN(3) == 0 {
		b.carryOut(b.late[0])
		b.late = b.late[1:]
	}
	return nil
}

// Put stores an object.
func (c *Client) Put(name string, data []byte) error {
	return c.write(request{name, bytes.Clone(data)})
}

// Delete removes objects.
func (c *Client) Delete(names []string) error {
	var requests []request
	for _, name := range names {
		requests = append(requests, request{name: name})
	}
	return c.write(requests...)
}

// Get reads part of an object.
func (c *Client) Get(name string, offset int64, into []byte) (int, error) {
	c.bucket.power.mu.Lock()
	defer c.bucket.power.mu.Unlock()
	if err := c.begin(); err != nil {
		return 0, err
	}
	data, found := c.bucket.objects[name]
	if !found {
		return 0, file.ErrNotFound
	}
	return copy(into, data[min(offset, int64(len(data))):]), nil
}

// List returns a page of names.
func (c *Client) List(prefix, after string) (names []string, more bool, err error) {
	c.bucket.power.mu.Lock()
	defer c.bucket.power.mu.Unlock()
	if err := c.begin(); err != nil {
		return nil, false, err
	}
	for name := range c.bucket.objects {
		if strings.HasPrefix(name, prefix) && name > after {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names[:min(len(names), listLimit)], len(names) > listLimit, nil
}

// Timeout returns zero: nothing takes any time.
func (*Client) Timeout() time.Duration { return 0 }

// Close fails all later calls.
func (c *Client) Close() error {
	c.bucket.power.mu.Lock()
	defer c.bucket.power.mu.Unlock()
	c.closed = true
	return nil
}
