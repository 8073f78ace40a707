package maint

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/mover"
	"loris/logical/internal/txn"
)

// mergeJob has the merger's round go on. What it cannot do is no fault of the pool's, so
// it never stalls.
type mergeJob struct {
	*merger
	result
	gauge *gauge
}

func (mg *merger) newJob(g *gauge, _ bool) job { return &mergeJob{merger: mg, gauge: g} }

// mayGoOn reports whether the pool is idle and well.
func (j *mergeJob) mayGoOn() bool {
	idle, v := j.idle.Load(), j.m.Devices.View()
	return idle != nil && (*idle)() && v.Usable == v.All && len(j.m.Index.LostPages()) == 0
}

func (j *mergeJob) Step(ctx context.Context) (more bool, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.round == nil || !j.mayGoOn() {
		return false, nil
	}
	start, before := time.Now(), *j.round
	s := &mergeStep{mergeJob: j, room: j.freeRoom(), run: j.mover.Start(ctx, mover.Options{Pace: mover.Urgent, Progress: j.gauge.advance})}
	more, err = s.fill()
	done, err := s.run.Finish(err)
	for _, w := range s.rewrites {
		w.End()
		if w.Outcome() != nil && !errors.Is(w.Outcome(), file.ErrCorrupt) {
			j.again.Store(true)
		}
	}
	if err != nil {
		*j.round = before
		return false, err
	}
	if s.unfinished != nil && done.Chunks == 0 {
		j.round.pass(*s.unfinished)
	}
	if len(s.rewrites) == 0 {
		j.round.looked += time.Since(start)
	}
	j.note(done.Chunks > 0, nil)
	return more, s.review(before.listed && before.surveys && !more)
}

// mergeStep is some windows that are merged before one checkpoint.
type mergeStep struct {
	*mergeJob
	run      *mover.Run
	room     room
	rewrites []*filedata.Rewrite
	changed  []index.Window // that may need their extents joined, or their listing changed
	// unfinished is a window that had room only for some of its chunks.
	unfinished *index.Window
}

// fill takes on windows, and reports whether the round has more.
func (s *mergeStep) fill() (more bool, err error) {
	chunks := s.affordableChunks()
	for seen := 0; seen < s.m.Limits.QueueEntries && len(s.rewrites) < chunks && s.run.Planned() <= s.m.Limits.JobBlocks/8; seen++ {
		at, found, err := s.round.peek(s.m.Index)
		if err != nil || !found {
			s.round.listed = false
			return false, err
		}
		taken, err := s.take(at)
		if err != nil || !taken {
			return true, err
		}
		s.round.pass(at)
		if s.room.borrowed || !s.mayGoOn() {
			break
		}
	}
	return true, nil
}

// affordableChunks bounds a step so that the pages of the index which it changes fit the
// devices, however full those are.
func (s *mergeStep) affordableChunks() int {
	const pagesPerChunk, most = 32, 256
	chunks, v := file.Block(most), s.room.view
	for n := range (s.m.Status().Holders & v.Online).All() {
		chunks = min(chunks, v.Device(n).Usage.Room/metastore.PageBlocks/pagesPerChunk)
	}
	return int(max(1, chunks))
}

// take deals with a window, and reports whether that is all that can be done for it.
func (s *mergeStep) take(at index.Window) (taken bool, err error) {
	x := s.m.Index
	w, err := readWindow(x, at)
	if err != nil {
		return false, err
	}
	w.folding = len(s.round.folds) > 0
	w.streamed = w.folding || len(s.round.streamed) > 0
	listed, err := x.IsSplit(at)
	if err != nil {
		return false, err
	}
	var chosen []candidate
	if !w.folding && (listed || w.streamed) {
		w.apart, err = w.strewn(x, s.room.view)
	}
	if err == nil && w.promising() {
		chosen, err = s.choose(w)
	}
	if errors.Is(err, index.ErrDangling) { // a program has changed it meanwhile
		s.again.Store(true)
		return true, nil
	}
	if len(chosen) > 0 || w.folding || w.joinable() || s.hasList() && listed != w.split() {
		s.changed = append(s.changed, at)
	}
	if err != nil || len(chosen) == 0 {
		return true, err
	}
	return s.copy(at, chosen)
}

func (s *mergeStep) choose(w *window) ([]candidate, error) {
	policy, err := s.m.Index.EffectivePolicy(w.File)
	if err != nil || s.m.Losses.Lists(w.File) { // its copies may disagree, and only one would be read
		return nil, err
	}
	c := chooser{window: w, x: s.m.Index, view: s.room.view, policy: policy, supply: s.room.supply}
	chosen, err := c.choose()
	if c.later {
		s.again.Store(true)
	}
	return chosen, err
}

// copy has the chosen chunks of a window copied. If they do not fit the step, they get one
// of their own. If they do not fit that either, as many are merged as do.
func (s *mergeStep) copy(at index.Window, chosen []candidate) (taken bool, err error) {
	left := s.room
	placed := left.placeAll(chosen)
	if !slices.Contains(placed, nil) {
		s.room = left
		return true, s.rewrite(at.File, chosen, placed)
	}
	if len(s.rewrites) > 0 {
		return false, nil
	}
	s.again.Store(true)
	s.unfinished = &at
	chosen = slices.DeleteFunc(chosen, func(c candidate) bool { return !c.merges })
	placed = s.room.placeAll(chosen)
	if cmp.Or(placed...) == nil {
		s.room = s.borrowedRoom()
		placed = s.room.placeAll(chosen)
	}
	return false, s.rewrite(at.File, chosen, placed)
}

// rewrite hands the mover those candidates that have a placement.
func (s *mergeStep) rewrite(id file.ID, chosen []candidate, placed []*chunk.Placement) error {
	var all []mover.Rewrite
	for i, c := range chosen {
		if placed[i] == nil {
			continue
		}
		w, err := s.files.BeginRewrite(chunk.Region{File: id, Chunk: c.Chunk}, c.Extents)
		if errors.Is(err, filedata.ErrOvertaken) {
			s.again.Store(true)
			continue
		}
		if err != nil {
			return err
		}
		s.rewrites, all = append(s.rewrites, w), append(all, mover.Rewrite{Rewrite: w, Next: placed[i], Borrows: s.room.borrowed})
	}
	return s.run.Rewrite(all)
}

// review joins extents and brings the list of split windows up to date. A checkpoint then
// releases what the step has freed.
func (s *mergeStep) review(surveyed bool) error {
	if len(s.changed) == 0 && (!surveyed || !s.hasList()) {
		return nil
	}
	for some := range slices.Chunk(s.changed, 64) {
		err := s.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error {
			for _, at := range some {
				if err := s.reviewWindow(tx, at); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return s.m.Update(txn.Options{Durable: len(s.rewrites) > 0}, func(tx *txn.Tx) error {
		if !surveyed {
			return nil
		}
		return tx.SetSplit(index.Window{}, false)
	})
}

func (s *mergeStep) reviewWindow(tx *txn.Tx, at index.Window) error {
	w, err := readWindow(tx.Index, at)
	if err == nil && w.joinable() {
		err = s.m.Reads.Exclude(func() error { return filedata.Join(tx, at.File, w.ranges) })
		if err == nil {
			w, err = readWindow(tx.Index, at)
		}
	}
	if err == nil && s.hasList() {
		err = tx.SetSplit(at, w.split())
	}
	if err == nil {
		err = filedata.ReviewLanded(tx, at)
	}
	if err != nil {
		return err
	}
	return tx.Relieve()
}
