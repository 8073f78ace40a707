package logical

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/physical"
)

const (
	// maxDoomed is how many spots a device frees in one checkpoint. Beyond it,
	// deleted cells wait as garbage.
	maxDoomed = 1 << 15
	// tidySteps bounds the cleaning that one commit waits for.
	tidySteps = 16
)

// queueWrite has a piece's rows written at the next flush.
func (p *Pool) queueWrite(s *sheet, piece cell.Piece, owner file.ID) {
	d, spot := p.devices[piece.Device], index.Spot{File: s.File(piece.Shard), Cell: s.ID.Cell}
	d.touched[spot] = touch{d.touched[spot].written.Or(piece.Rows), owner}
	if doomed, ok := d.doomed[spot]; ok {
		d.setDoomed(spot, doomed.Minus(piece.Rows))
	}
	d.queued += piece.Rows.Count()
	for lo, hi := range piece.Rows.Runs() {
		d.queue = append(d.queue, file.WriteBlocks(spot.File, spot.Cell.Block(lo), s.rows(piece.Shard, lo, hi)))
	}
}

// doom has rows freed in the next checkpoint, or when their device returns.
//
// They could not be reused sooner anyway. And freeing can use up a module's
// reserve, so on a full pool it must come after the index has been written.
func (p *Pool) doom(n cell.Device, spot index.Spot, rows cell.Bits) error {
	d := p.devices[n]
	if d == nil || rows.Empty() {
		return nil
	}
	if !d.live() {
		return p.index.SetLitter(n, spot, true)
	}
	if d.setDoomed(spot, d.doomed[spot].Or(rows)); len(d.doomed) > maxDoomed {
		p.chores.hurry.ring()
	}
	return nil
}

func (d *device) setDoomed(spot index.Spot, rows cell.Bits) {
	d.freeing += rows.Count() - d.doomed[spot].Count()
	d.doomed[spot] = rows
}

// punches returns the changes that free the doomed rows.
func (d *device) punches() (changes []file.Change) {
	for _, spot := range slices.SortedFunc(maps.Keys(d.doomed), index.Spot.Compare) {
		for lo, hi := range d.doomed[spot].Runs() {
			changes = appendPunch(changes, spot.File, spot.Cell.Span(lo, hi))
		}
	}
	return changes
}

// usage is the module's, with the doomed rows counted as freed.
func (d *device) usage() physical.Usage {
	u := d.module.Usage()
	u.Used, u.Waiting = max(0, u.Used-d.freeing), u.Waiting+d.freeing
	return u
}

// mostDoomed returns the most doomed spots that a device has.
func (p *Pool) mostDoomed() (n int) {
	for d := range p.eachDevice(cell.AllDevices) {
		n = max(n, len(d.doomed))
	}
	return n
}

// appendPunch adds a punch to changes, as part of the last one if it can.
func appendPunch(changes []file.Change, id file.ID, span file.Span) []file.Change {
	if n := len(changes) - 1; n >= 0 && changes[n].Kind == file.Punch && changes[n].File == id && changes[n].Span.End == span.Start {
		changes[n].Span.End = span.End
		return changes
	}
	return append(changes, file.Change{Kind: file.Punch, File: id, Span: span})
}

// vacate frees the rows that old has and next, which may be nil, has not.
func (p *Pool) vacate(old, next *cell.Placement) (err error) {
	for _, piece := range old.Pieces {
		spot, kept := index.Spot{File: old.File(piece.Shard), Cell: old.ID.Cell}, cell.Bits{}
		if next != nil {
			kept = next.HeldIn(spot.File, piece.Device)
		}
		err = errors.Join(err, p.doom(piece.Device, spot, piece.Rows.Minus(kept)))
	}
	return err
}

// feed gives the devices that are idle their queues, if those are long enough, so
// that they work while the rest is planned. A flush must follow.
func (p *Pool) feed() {
	for d := range p.eachDevice(cell.AllDevices) {
		if d.queued >= cell.Blocks && (d.sent == nil || len(d.sent) > 0) {
			d.send()
			runtime.Gosched() // or with every core busy, it would wait for the planning after all
		}
	}
}

// send has the queue applied, after what was sent before.
func (d *device) send() {
	queue, before, done := d.queue, d.sent, make(chan error, 1)
	d.queue, d.queued, d.sent = nil, 0, done
	go func() {
		var err error
		if before != nil {
			err = <-before
		}
		if err == nil {
			err = d.apply(queue)
		}
		done <- err
	}()
}

// flush hands each module its queue, and waits for all of them. A device that
// fails is left for recoverFrom.
func (p *Pool) flush() (err error) {
	for d := range p.eachDevice(cell.AllDevices) {
		if len(d.queue) > 0 {
			d.send()
		}
	}
	for d := range p.eachDevice(cell.AllDevices) {
		if d.sent != nil {
			err, d.sent = errors.Join(err, <-d.sent), nil
		}
	}
	return err
}

// apply changes the module. It returns an error only if the module refused.
func (d *device) apply(changes []file.Change) error {
	if d.failure.Load() != nil || len(changes) == 0 {
		return nil
	}
	d.dirty = true
	defer d.meters.writes.Since(time.Now(), writtenBy(changes))
	err := applyToPieces(d.module, changes)
	if err != nil && !errors.Is(err, file.ErrIO) && !errors.Is(err, file.ErrCorrupt) {
		return fmt.Errorf("device %s: %w", d.Name, err)
	}
	d.fail(err)
	return nil
}

// applyToPieces applies writes and punches to physical files, which exist only
// while they hold something.
func applyToPieces(m physical.Module, changes []file.Change) error {
	op, exists := make([]file.Change, 0, 2*len(changes)), map[file.ID]bool{}
	var punched []file.ID
	for _, c := range changes {
		found, known := exists[c.File]
		if !known {
			_, err := m.Stat(c.File)
			if found = err == nil; !found && !errors.Is(err, file.ErrNotFound) {
				return err
			}
		}
		if !found && c.Kind == file.Write {
			op, found = append(op, file.Change{Kind: file.Create, File: c.File}), true
		}
		if exists[c.File] = found; found {
			op = append(op, c)
		}
		if found && c.Kind == file.Punch {
			punched = append(punched, c.File)
		}
	}
	if err := m.Apply(op); err != nil || len(punched) == 0 {
		return err
	}
	op = op[:0]
	slices.SortFunc(punched, file.ID.Compare)
	for _, id := range slices.Compact(punched) {
		info, err := m.Stat(id)
		if err != nil {
			return err
		}
		if info.Blocks == 0 {
			op = append(op, file.Change{Kind: file.Delete, File: id})
		}
	}
	return m.Apply(op)
}

// commit makes the changed modules among a set durable, for a checkpoint without
// their doomed rows. A device that fails is left for recoverFrom.
func (p *Pool) commit(among cell.Devices, checkpoint bool) {
	var due cell.Devices
	for d := range p.eachDevice(among) {
		if d.live() && (d.dirty || checkpoint && len(d.doomed) > 0) {
			due |= d.Number.Set()
		}
	}
	together(due, func(n cell.Device) {
		d := p.devices[n]
		if checkpoint {
			d.fail(d.apply(d.punches()))
		}
		if d.commit() {
			d.indexEnd = p.state.IndexEnd
			if checkpoint {
				d.doomed, d.freeing = map[index.Spot]cell.Bits{}, 0
			}
		}
	})
	for d := range p.eachDevice(due) {
		if d.failure.Load() == nil {
			p.pages.settle(d.Number)
		}
	}
}

func (d *device) commit() (ok bool) {
	for step, more := 0, true; more && d.failure.Load() == nil && step < tidySteps; step++ {
		var err error
		more, err = d.module.Tidy(false)
		d.fail(err)
	}
	if d.failure.Load() != nil {
		return false
	}
	defer d.meters.commits.Since(time.Now(), 0)
	root, err := d.module.Commit()
	if d.fail(err); err == nil {
		d.Root, d.dirty, d.touched = root, false, map[index.Spot]touch{}
	}
	return err == nil
}

// setPlacement replaces a placement in the index. Every write to a cell passes
// through it afterwards, so that a move under way learns of it.
func (p *Pool) setPlacement(old, next *cell.Placement) error {
	err := p.index.SetPlacement(old, next)
	if old != nil {
		p.watches.alert(old.ID)
	}
	return err
}
