package devset

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
)

// queue is what a device has been given since its last commit.
type queue struct {
	waiting []file.Change // for its module
	blocks  file.Block    // that are waiting
	sent    chan error    // the outcome of the changes that are being applied, if any
	dirty   bool          // its module has changed

	uncommitted map[chunk.Region]Write
	frees       map[chunk.Region]chunk.Bits // deferred to the next checkpoint
	freeing     file.Block                  // the rows of those
}

// Write is rows of a region that a module has yet to commit.
type Write struct {
	Rows  chunk.Bits
	Owner file.ID // that they were written for, if any
}

func newQueue() queue {
	return queue{uncommitted: map[chunk.Region]Write{}, frees: map[chunk.Region]chunk.Bits{}}
}

// Write queues a piece's rows. The buffer must stay as it is until Flush returns.
func (s *Set) Write(b *stripe.Buffer, piece chunk.Piece, owner file.ID) {
	s.changes.Add(1)
	d, region := s.devices[piece.Device], b.Region(piece.Shard)
	d.uncommitted[region] = Write{d.uncommitted[region].Rows.Or(piece.Rows), owner}
	if freed, ok := d.frees[region]; ok {
		d.setFrees(region, freed.Minus(piece.Rows))
	}
	d.blocks += piece.Rows.Count()
	for lo, hi := range piece.Rows.Runs() {
		d.waiting = append(d.waiting, file.WriteBlocks(region.File, region.Chunk.Block(lo), b.Rows(piece.Shard, lo, hi)))
	}
}

// Uncommitted reports whether a device has yet to commit some piece of a placement.
func (s *Set) Uncommitted(pl *chunk.Placement) bool {
	for _, piece := range pl.Pieces {
		if d := s.devices[piece.Device]; d != nil && !d.uncommitted[pl.Region(piece.Shard)].Rows.Empty() {
			return true
		}
	}
	return false
}

// Queued waits until a device's module has all that was sent to it, and returns the
// blocks that have yet to be sent.
func (s *Set) Queued(n chunk.Device) file.Block {
	d := s.devices[n]
	if d.sent != nil {
		outcome := <-d.sent
		d.sent <- outcome // for Flush
	}
	return d.blocks
}

// Feed gives the idle devices their queues, if those are long enough, so that they
// work while the rest is planned. A Flush must follow.
func (s *Set) Feed() {
	for d := range s.each(chunk.AllDevices) {
		if d.blocks >= chunk.Blocks && (d.sent == nil || len(d.sent) > 0) {
			d.send()
			runtime.Gosched() // or with every core busy, it would wait for the planning after all
		}
	}
}

// Flush hands each module its queue, and waits for all of them. It returns an error
// only if a module refused. A device that fails is left in [Set.Failed].
func (s *Set) Flush() (err error) {
	for d := range s.each(chunk.AllDevices) {
		if len(d.waiting) > 0 {
			d.send()
		}
	}
	for d := range s.each(chunk.AllDevices) {
		err = errors.Join(err, d.wait())
	}
	return err
}

// Apply changes a device's module at once, ahead of its queue, which may hold half a
// change. It fails as Flush does. Calls for different devices may overlap.
func (s *Set) Apply(n chunk.Device, changes []file.Change) error {
	if len(changes) == 0 {
		return nil
	}
	s.changes.Add(1)
	if err := s.devices[n].wait(); err != nil {
		return err
	}
	return s.devices[n].apply(changes)
}

// send has the waiting changes applied, after those that were sent before.
func (d *device) send() {
	changes, before, done := d.waiting, d.sent, make(chan error, 1)
	d.waiting, d.blocks, d.sent = nil, 0, done
	go func() {
		var err error
		if before != nil {
			err = <-before
		}
		if err == nil {
			err = d.apply(changes)
		}
		done <- err
	}()
}

func (d *device) wait() (err error) {
	if d.sent != nil {
		err = <-d.sent
		d.sent = nil
	}
	return err
}

// apply changes the module. It returns an error only if the module refused.
func (d *device) apply(changes []file.Change) error {
	if d.failed() || len(changes) == 0 {
		return nil
	}
	d.dirty = true
	var written file.Block
	for i := range changes {
		written += file.Block(len(changes[i].Blocks))
	}
	defer d.meters.Writes.Since(time.Now(), written.Bytes())
	err := applyToFiles(d.module, changes)
	if err != nil && !errors.Is(err, file.ErrIO) && !errors.Is(err, file.ErrCorrupt) {
		return fmt.Errorf("device %s: %w", d.Name, err)
	}
	d.fail(err)
	return nil
}
