package devset

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
)

// queue is what a device has been given since its last commit.
type queue struct {
	waiting []file.Change // for its module
	blocks  file.Block    // that are waiting
	sent    *transfer     // the last that its module was given, until someone has waited for it
	// unapplied counts the blocks that are promised, waiting or under way, and so in no
	// figure of the module's.
	unapplied *atomic.Int64

	dirty      bool // its module has changed
	named      bool // the index names some of that
	compacted  bool // some of it has been moved
	untidy     bool // it has had a new root since it last had nothing to compact
	unreleased bool // it has a root that no Release has followed

	uncommitted map[chunk.Region]Write
	ahead       map[chunk.Region]bool       // with rows that the index does not name yet
	frees       map[chunk.Region]chunk.Bits // deferred to the next checkpoint
	freeing     file.Block                  // the rows of those
	marks       map[chunk.Region]mark
}

// Write is rows of a region that a module has yet to commit.
type Write struct {
	Rows  chunk.Bits
	Owner file.ID // that they were written for, if any
}

func newQueue() queue {
	return queue{
		unapplied: new(atomic.Int64), uncommitted: map[chunk.Region]Write{}, ahead: map[chunk.Region]bool{},
		frees: map[chunk.Region]chunk.Bits{}, marks: map[chunk.Region]mark{},
	}
}

// Write queues a piece's rows, which the same Tx names in the index. The buffer must stay
// as it is until Flush returns.
func (s *Set) Write(b *stripe.Buffer, piece chunk.Piece, owner file.ID) {
	s.write(b.Region(piece.Shard), piece, owner, appendWrites(nil, b, piece))
	s.devices[piece.Device].named = true
}

// WriteAhead is Write for rows that are named only once the device has committed them.
// [Set.Named] must follow that.
func (s *Set) WriteAhead(b *stripe.Buffer, piece chunk.Piece, owner file.ID) {
	region := b.Region(piece.Shard)
	s.write(region, piece, owner, appendWrites(nil, b, piece))
	s.devices[piece.Device].ahead[region] = true
	s.ReserveID(b.ID)
}

func appendWrites(changes []file.Change, b *stripe.Buffer, piece chunk.Piece) []file.Change {
	region := b.Region(piece.Shard)
	for lo, hi := range piece.Rows.Runs() {
		changes = append(changes, file.WriteBlocks(region.File, region.Chunk.Block(lo), b.Rows(piece.Shard, lo, hi)))
	}
	return changes
}

func (s *Set) write(region chunk.Region, piece chunk.Piece, owner file.ID, writes []file.Change) {
	s.changes.Add(1)
	d := s.devices[piece.Device]
	d.uncommitted[region] = Write{d.uncommitted[region].Rows.Or(piece.Rows), owner}
	if freed, ok := d.frees[region]; ok {
		d.setFrees(region, freed.Minus(piece.Rows))
	}
	d.blocks += piece.Rows.Count()
	d.unapplied.Add(int64(piece.Rows.Count()))
	d.waiting = append(d.waiting, writes...)
}

// Promise is a write that has its space, and waits for the Tx that names it.
type Promise struct {
	chunk.Piece
	region chunk.Region
	owner  file.ID
	writes []file.Change
}

// Promise sets space aside for a piece's rows. It copies parity, so only the buffer's
// data must stay as it is.
func (s *Set) Promise(b *stripe.Buffer, piece chunk.Piece, owner file.ID) Promise {
	p := Promise{piece, b.Region(piece.Shard), owner, appendWrites(nil, b, piece)}
	for i := range p.writes {
		if piece.Shard >= b.Coding.DataShards() {
			p.writes[i].Blocks = file.Split(bytes.Join(p.writes[i].Blocks, nil))
		}
	}
	s.devices[piece.Device].unapplied.Add(int64(piece.Rows.Count()))
	return p
}

// Fulfil is Write for a promise.
func (s *Set) Fulfil(p Promise) {
	d := s.devices[p.Device]
	d.unapplied.Add(-int64(p.Rows.Count()))
	s.write(p.region, p.Piece, p.owner, p.writes)
	d.named = true
}

// Uncommitted reports whether a device has yet to commit some piece of a placement.
func (s *Set) Uncommitted(pl *chunk.Placement) bool {
	for _, piece := range pl.Pieces {
		if d := s.devices[piece.Device]; d != nil && d.named && !d.uncommitted[pl.Region(piece.Shard)].Rows.Empty() {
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
		<-d.sent.done
	}
	return d.blocks
}

// Feed gives the idle devices their queues, if those are long enough, so that they
// work while the rest is planned. A Flush must follow.
func (s *Set) Feed() {
	for d := range s.each(s.Reach()) {
		if d.blocks >= chunk.Blocks && (d.sent == nil || d.sent.ended()) {
			d.send()
			runtime.Gosched() // or with every core busy, it would wait for the planning after all
		}
	}
}

// Pending is work that devices have been given.
type Pending []*transfer

// Wait returns when all the work has ended. It needs no lock, and a Flush must follow.
func (p Pending) Wait() {
	for _, t := range p {
		<-t.done
	}
}

// Send hands each module its queue, and returns all that is under way.
func (s *Set) Send() (pending Pending) {
	for d := range s.each(s.Reach()) {
		if len(d.waiting) > 0 {
			d.send()
		}
		if d.sent != nil {
			pending = append(pending, d.sent)
		}
	}
	return pending
}

// Flush hands each module its queue, and waits for all of them. It returns an error
// only if a module refused. A device that fails is left in [Set.Failed].
func (s *Set) Flush() (err error) {
	s.Send()
	for d := range s.each(s.Reach()) {
		err = errors.Join(err, s.wait(d))
	}
	return err
}

// Apply changes the index's files on a device at once, ahead of its queue, which may hold
// half a change. It fails as Flush does. Calls for different devices may overlap.
func (s *Set) Apply(n chunk.Device, changes []file.Change) error {
	if len(changes) == 0 {
		return nil
	}
	s.changes.Add(1)
	d := s.devices[n]
	if !s.Reach().Has(n) { // it is given no pages, so these free old ones, which a resync does too
		d.StalePages = true
		s.config.Notifier.Work.Send()
		return nil
	}
	if err := s.wait(d); err != nil {
		return err
	}
	d.dirty, d.named = true, true
	return d.apply(changes)
}

// transfer is some work of a device's module, which follows all that it was given before.
type transfer struct {
	done    chan struct{} // closed once the fields below are set
	refusal error         // of this transfer or an earlier one
	commit  *commit       // that it has made, if any
}

func (t *transfer) ended() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// enqueue runs work in the background, after the device's earlier transfers, unless one of
// those was refused.
func (d *device) enqueue(work func(*transfer)) *transfer {
	before, t := d.sent, &transfer{done: make(chan struct{})}
	d.sent = t
	go func() {
		defer close(t.done)
		if before != nil {
			<-before.done
			t.refusal, t.commit = before.refusal, before.commit
		}
		if t.refusal == nil {
			work(t)
		}
	}()
	return t
}

// send has the waiting changes applied.
func (d *device) send() {
	changes, blocks, unapplied := d.waiting, d.blocks, d.unapplied
	d.waiting, d.blocks, d.dirty = nil, 0, true
	d.enqueue(func(t *transfer) {
		t.refusal = d.apply(changes)
		unapplied.Add(-int64(blocks))
	})
}

// wait waits for a device's transfers, and takes on the root that they have committed.
func (s *Set) wait(d *device) error {
	t := d.sent
	if t == nil {
		return nil
	}
	<-t.done
	d.sent = nil
	if t.commit != nil {
		s.changes.Add(1)
		d.adopt(t.commit)
	}
	return t.refusal
}

// apply changes the module. It returns an error only if the module refused.
func (d *device) apply(changes []file.Change) error {
	if d.failed() || len(changes) == 0 {
		return nil
	}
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
