package transfer

import (
	"cmp"
	"sync"
	"time"

	"loris/file"
)

const (
	mib file.Block = 1 << 20 / file.BlockSize
	// uploads is how many objects may be on their way before Admit waits.
	uploads = 4
)

// Outbox holds objects until the store has them.
type Outbox struct {
	put  func(name string, data []byte) error
	pace *pace

	mu      sync.Mutex
	landed  sync.Cond
	held    map[string][]byte
	flying  int
	failure error
}

// NewOutbox returns an outbox for objects of up to about most blocks.
func NewOutbox(put func(name string, data []byte) error, most file.Block, timeout time.Duration) *Outbox {
	o := &Outbox{put: put, pace: newPace(mib/4, 2*mib, most, timeout), held: map[string][]byte{}}
	o.landed.L = &o.mu
	return o
}

// Ideal returns how many blocks the next object should have.
func (o *Outbox) Ideal() file.Block { return o.pace.get() }

// Hold serves data under a name, in place of what it held before. Those bytes
// must not change. With nil, it forgets the name.
func (o *Outbox) Hold(name string, data []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.held[name] = data
	if data == nil {
		delete(o.held, name)
	}
}

// Held returns an object that the store may not have yet, or nil.
func (o *Outbox) Held(name string) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.held[name]
}

// Send starts an upload. An object that fails stays held.
func (o *Outbox) Send(name string, data []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.held[name] = data
	o.flying++
	go func() {
		start := time.Now()
		err := o.put(name, data)
		if blocks := file.Block(len(data) / file.BlockSize); 2*blocks >= o.pace.get() {
			o.pace.note(blocks, time.Since(start))
		}
		o.mu.Lock()
		defer o.mu.Unlock()
		o.failure = cmp.Or(o.failure, err)
		if err == nil {
			delete(o.held, name)
		}
		o.flying--
		o.landed.Broadcast()
	}()
}

// Admit waits until there is room for another upload. It fails once one has.
func (o *Outbox) Admit() error { return o.await(uploads - 1) }

// Flush waits until the store has all that was sent. It fails once an upload has.
func (o *Outbox) Flush() error { return o.await(0) }

func (o *Outbox) await(flying int) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.flying > flying && o.failure == nil {
		o.landed.Wait()
	}
	return o.failure
}
