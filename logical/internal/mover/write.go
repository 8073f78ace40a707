package mover

import (
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// write is the part of a step that needs the writer lock.
func (r *Run) write(tx *txn.Tx, s *step) error {
	if err := r.makeRoom(tx, s); err != nil {
		return err
	}
	for _, t := range s.tasks {
		if err := r.writeTask(tx, t); err != nil {
			return errors.Join(err, tx.Devices.Flush()) // whose buffers are about to go
		}
	}
	return tx.Flush()
}

// makeRoom takes a checkpoint if that would release space that a step needs.
func (r *Run) makeRoom(tx *txn.Tx, s *step) error {
	var taken space.Supply // below zero
	for _, t := range s.tasks {
		taken.Take(t.writes)
	}
	if err := r.shedCopies(tx, &taken); err != nil {
		return err
	}
	v := tx.Devices.View()
	devices, free, _ := r.m.Space.Ledger.State(space.Growing)
	for n := range devices.All() {
		if -taken[n] > max(0, free[n]) && (v.Device(n).Usage.Waiting > 0 || len(r.switcher.tasks) > 0) {
			if err := tx.FinishDeferred(); err != nil {
				return err
			}
			tx.Devices.Rouse()
			return tx.Checkpoint()
		}
	}
	return nil
}

// shedCopies drops the cached copies whose room a step needs. What it takes is below zero.
func (r *Run) shedCopies(tx *txn.Tx, taken *space.Supply) error {
	for {
		v := tx.Devices.View()
		devices, free, _ := r.m.Space.Ledger.State(space.Growing)
		var wanted space.Supply
		for n := range devices.All() {
			if taken[n] < 0 && tx.Totals().Cached[n] > 0 {
				wanted[n] = max(0, -taken[n]-free[n]-v.Device(n).Usage.Waiting)
			}
		}
		if wanted == (space.Supply{}) {
			return nil
		}
		if err := tx.FinishDeferred(); err != nil {
			return err
		}
		dropped, err := r.files.Flash.Shed(tx, wanted)
		if err != nil || !dropped {
			return err
		}
		if err := tx.Checkpoint(); err != nil {
			return err
		}
	}
}

func (r *Run) writeTask(tx *txn.Tx, t *task) error {
	if r.switcher.tasks[t.id] != nil || len(r.switcher.tasks) >= r.m.Limits.UnswitchedChunks {
		if err := tx.FinishDeferred(); err != nil {
			return err
		}
	}
	ready, err := r.ready(t)
	if err != nil || !ready {
		return err
	}
	var sent file.Block
	for _, piece := range t.writes {
		tx.Devices.WriteAhead(t.result, piece, file.ID{})
		sent += piece.Rows.Count()
	}
	t.source, t.result = nil, nil
	r.switcher.add(tx, t)
	if r.options.Progress != nil {
		r.options.Progress(sent)
	}
	return nil
}

// ready brings a task up to date and books its space. It reports whether to go on.
func (r *Run) ready(t *task) (bool, error) {
	changed := t.watch.Stop()
	if changed || !r.hasRoomFor(t) {
		_, supply, _ := r.m.Space.Ledger.State(space.Growing)
		if err := r.prepare(t, &supply); err != nil || t.Next == nil {
			return false, err
		}
		if err := r.m.Devices.Fill([]*stripe.Buffer{t.source}, r.effort()); err != nil {
			return false, err
		}
	}
	if err := t.code(r.m.Codec); err != nil {
		return false, err
	}
	if t.damaged {
		r.Skip(fmt.Errorf("some data has no good copy: %w", file.ErrCorrupt))
	}
	if !t.useful() {
		return false, nil
	}
	booked := r.hasRoomFor(t) && r.m.Space.Ledger.Take(space.Booking{Pieces: t.writes}, t.Vital || t.Frees)
	if !booked {
		r.Skip(filedata.ErrCrowded)
	}
	return booked, nil
}

// hasRoomFor reports whether the devices that a task was planned for can take it.
func (r *Run) hasRoomFor(t *task) bool {
	slack := space.Growing
	if t.Frees {
		slack = space.Freeing
	} else if t.Vital {
		slack = space.Neutral
	}
	devices, supply, _ := r.m.Space.Ledger.State(slack)
	devices |= r.m.Devices.View().Replaced
	supply.Take(t.writes)
	return !slices.ContainsFunc(t.writes, func(piece chunk.Piece) bool { return supply[piece.Device] < 0 || !devices.Has(piece.Device) })
}
