package mover

import (
	"errors"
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
	run        *Run
	tasks      map[chunk.ID]*task
	targets    chunk.Devices
	committing bool
}

// add watches the chunk again, which an express Tx can still change.
func (s *switcher) add(tx *txn.Tx, t *task) {
	if s.tasks == nil {
		s.tasks = map[chunk.ID]*task{}
	}
	s.tasks[t.id] = t
	t.unswitched = s.run.m.Watches.Start(t.id)
	for _, piece := range t.writes {
		s.targets |= piece.Device.Set()
	}
	tx.Defer(s)
}

// Advance commits the new pieces, and then puts them in use.
func (s *switcher) Advance(tx *txn.Tx) (wait func(), err error) {
	s.committing = !s.committing
	if s.committing {
		return tx.Devices.StartCommit(s.targets, false).Wait, nil
	}
	overtaken, err := s.finish(tx)
	if err != nil || len(overtaken) == 0 {
		return nil, err
	}
	// These go again with the lock held, so that a busy chunk is moved too.
	arena := s.run.m.Codec.NewArena()
	defer arena.Release()
	for _, t := range overtaken {
		t.arena, t.watch = arena, t.unswitched
		if err := s.run.writeTask(tx, t); err != nil {
			return nil, errors.Join(err, tx.Devices.Flush())
		}
		if err := tx.Devices.Flush(); err != nil {
			return nil, err
		}
		arena.Release()
	}
	tx.Defer(nil)
	_, err = s.finish(tx)
	return nil, err
}

// finish switches the chunks over, and returns those that have changed since they were read.
func (s *switcher) finish(tx *txn.Tx) (overtaken []*task, err error) {
	tasks, targets := s.tasks, s.targets
	s.tasks, s.targets = nil, 0
	ids := slices.SortedFunc(maps.Keys(tasks), chunk.ID.Compare)
	for _, id := range ids {
		tasks[id].unswitched.Stop()
	}
	if err := tx.Devices.Flush(); err != nil {
		return nil, err
	}
	faults, err := tx.Commit(targets)
	if err != nil {
		return nil, err
	}
	defer tx.Publish()
	defer tx.Devices.Named()
	err = s.run.m.Reads.Exclude(func() (err error) {
		for i := 0; i < len(ids) && err == nil; i++ {
			switch t := tasks[ids[i]]; {
			case faults:
				s.run.Skip(ErrUndone)
				err = s.undo(tx, t)
			case t.unswitched.Stop():
				overtaken, err = append(overtaken, t), s.undo(tx, t)
			default:
				err = s.switchOver(tx, t)
			}
		}
		return err
	})
	return overtaken, err
}

func (s *switcher) undo(tx *txn.Tx, t *task) error {
	current, err := tx.Placement(t.id)
	if err != nil {
		return err
	}
	return tx.Vacate(t.Next, current)
}

func (s *switcher) switchOver(tx *txn.Tx, t *task) error {
	if t.rewrite != nil {
		return s.run.adopt(tx, t)
	}
	t.carryOver(tx.Devices.View())
	if err := tx.SetPlacement(t.old, t.Next); err != nil {
		return err
	}
	tx.Relocated(t.old, t.Next)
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
