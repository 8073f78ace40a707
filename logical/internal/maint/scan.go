package maint

import (
	"context"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/settings"
)

// lister visits chunks in the order of the index, from one on, and says which are wanted.
type lister func(from chunk.ID, visit func(id chunk.ID, wanted bool) error) error

// scan applies a plan to each chunk of a list. It takes as many of them at a time as it can
// keep the addresses of, and goes through those in the order of the disks.
type scan struct {
	parts
	list  lister
	plan  placer.Plan
	gauge *gauge

	next     chunk.ID
	listed   bool // to its end
	sweep    *mover.Sweep
	throttle *mover.Throttle
	fed      []chunk.ID // to the mover, in the last step
	mover.Outcome
}

// placementsWhere lists the placements that match.
func (p parts) placementsWhere(match func(*chunk.Placement) bool) lister {
	return func(from chunk.ID, visit func(chunk.ID, bool) error) error {
		return p.m.Index.Lenient().Placements(from, func(pl *chunk.Placement) error { return visit(pl.ID, match(pl)) })
	}
}

// scanOf returns a scan of the chunks that have a piece on some devices.
func (p parts) scanOf(devices chunk.Devices, plan placer.Plan, g *gauge) *scan {
	list := p.placementsWhere(func(pl *chunk.Placement) bool { return pl.Devices()&devices != 0 })
	return &scan{parts: p, list: list, plan: plan, gauge: g}
}

func (s *scan) step(ctx context.Context) (more bool, err error) {
	s.fed = nil
	if s.throttle == nil {
		s.throttle = s.mover.Throttle(mover.Normal)
	}
	s.throttle.SetPace(s.rebuildPace())
	if s.sweep == nil {
		s.sweep = s.mover.NewSweep(s.plan)
	}
	if !s.listed && s.sweep.Open() {
		return true, s.survey(ctx)
	}
	run := s.mover.Start(ctx, mover.Options{Throttle: s.throttle, Progress: s.gauge.advance})
	left, err := s.sweep.Feed(run, func(next chunk.ID) bool {
		if len(s.fed) > 0 && s.stepIsFull(run, len(s.fed)) {
			return false
		}
		s.fed = append(s.fed, next)
		return true
	})
	done, err := run.Finish(err)
	s.Add(done)
	if !left {
		s.sweep = nil
	}
	return left || !s.listed, err
}

// helping counts the chunks whose addresses one step looks up.
type helping struct {
	chunks int64
	blocks file.Block
}

func (h *helping) add(blocks file.Block) { h.chunks, h.blocks = h.chunks+1, h.blocks+blocks }

// isFull reports whether it has one of so many shares of what a step may take. A step then
// stays within the memory for a survey even if no two blocks lie together.
func (h *helping) isFull(l limits.Limits, shares int64) bool {
	const perChunk, perBlock = 2 << 10, 96
	return h.chunks > 0 && shares*(h.chunks*perChunk+int64(h.blocks)*perBlock) >= l.SurveyMemory
}

// passedShare is how many entries a step may pass over for each that it could take.
const passedShare = 32

func (s *scan) survey(ctx context.Context) error {
	var h helping
	seen := 0
	s.listed = true
	err := s.list(s.next, func(id chunk.ID, wanted bool) error {
		if h.isFull(s.m.Limits, 1) || seen >= passedShare*s.m.Limits.QueueEntries {
			s.next, s.listed = id, false
			return index.Stop
		}
		seen++
		if wanted {
			h.add(s.sweep.Add(id))
		}
		return ctx.Err()
	})
	s.sweep.Survey()
	return err
}

// close may be called on a nil scan.
func (s *scan) close() {
	if s != nil && s.sweep != nil {
		s.sweep.Close()
	}
}

// rebuildPace returns the pace that the pool's setting asks of rebuilds and evacuations.
func (p parts) rebuildPace() mover.Pace {
	switch p.m.Settings.Get().Rebuild {
	case settings.Gentle:
		return mover.Patient
	case settings.Fast:
		return mover.Urgent
	default:
		return mover.Normal
	}
}

// stepIsFull reports whether a step that has taken so many entries of a queue should end.
func (p parts) stepIsFull(run *mover.Run, entries int) bool {
	return entries >= p.m.Limits.QueueEntries || run.Planned() >= p.m.Limits.JobBlocks || run.Overdue()
}
