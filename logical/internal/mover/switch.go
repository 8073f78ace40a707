package mover

import (
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/txn"
)

// ErrUndone says that a device failed during some steps, which were then undone.
var ErrUndone = fmt.Errorf("a device failed during the work: %w", file.ErrIO)

// switcher holds the chunks whose new pieces are written, but not yet in use. It is
// [txn.Deferred] work, so while a run has the pool to itself, many of its steps share
// one commit. The writer lock guards it.
type switcher struct {
	run     *Run
	tasks   map[chunk.ID]*task
	targets chunk.Devices
}

func (s *switcher) add(tx *txn.Tx, t *task) {
	if s.tasks == nil {
		s.tasks = map[chunk.ID]*task{}
	}
	s.tasks[t.id] = t
	for _, piece := range t.writes {
		s.targets |= piece.Device.Set()
	}
	tx.Defer(s)
}

// Finish commits the new pieces, and puts them in use.
func (s *switcher) Finish(tx *txn.Tx) error {
	tasks, targets := s.tasks, s.targets
	s.tasks, s.targets = nil, 0
	if err := tx.Devices.Flush(); err != nil {
		return err
	}
	faults, err := tx.Commit(targets)
	if err != nil {
		return err
	}
	finish := s.switchOver
	if faults {
		finish = s.undo
	}
	defer tx.Publish()
	return s.run.m.Reads.Exclude(func() error {
		for _, id := range slices.SortedFunc(maps.Keys(tasks), chunk.ID.Compare) {
			if err := finish(tx, tasks[id]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *switcher) undo(tx *txn.Tx, t *task) error {
	s.run.Skip(ErrUndone)
	current, err := tx.Placement(t.id)
	if err != nil {
		return err
	}
	return tx.Vacate(t.Next, current)
}

func (s *switcher) switchOver(tx *txn.Tx, t *task) error {
	if err := tx.SetPlacement(t.old, t.Next); err != nil {
		return err
	}
	if t.recodes() {
		s.run.m.Reads.InvalidateAll()
	}
	done := Outcome{Chunks: 1}
	for _, piece := range t.writes {
		done.Written += piece.Rows.Count()
	}
	s.run.count(done)
	if t.Next.Sound() {
		if err := tx.SetDegraded(t.id, false); err != nil {
			return err
		}
	}
	if err := tx.Vacate(t.old, t.Next); err != nil {
		return err
	}
	if !t.recodes() {
		return nil
	}
	// Under another coding, parity may no longer keep blocks that nothing refers to.
	return filedata.Reconsider(tx, t.id)
}
