package maint

import (
	"context"
	"slices"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// The rounds of a rebuild.
const (
	rescuing  = iota // data that has no redundancy left
	replacing        // other data of dead devices that are to leave
	remedying        // the rest of the degraded chunks
	rebuildRounds
)

// rebuildJob goes through the degraded chunks, and those of the dead devices that are to leave.
type rebuildJob struct {
	parts
	result
	gauge    *gauge
	restored *atomic.Int64

	devices deviceSets // for which the rounds were begun
	end     file.Number
	round   int
	scan    *scan
	done    mover.Outcome
	exposed bool // some chunk lacked redundancy, and was not just fragmented or wasteful
}

func (s *Scheduler) newRebuildJob(g *gauge, _ bool) job {
	if left, waiting := s.rebuildBacklog(); waiting {
		g.expect(left)
	}
	return &rebuildJob{parts: s.parts, gauge: g, restored: &s.restored}
}

// deadAndLeaving returns the devices whose evacuation is a rebuild.
func (p parts) deadAndLeaving() chunk.Devices {
	v := p.m.Devices.View()
	return v.All &^ v.Staying &^ v.Readable
}

func (p parts) rebuildBacklog() (left file.Block, waiting bool) {
	left = p.leftToRebuild(chunk.Blocks)
	return left, left > 0
}

// leftToRebuild estimates the blocks to write, if a degraded chunk takes so many.
func (p parts) leftToRebuild(each file.Block) file.Block {
	return file.Block(p.m.Index.Totals().Degraded)*each + p.held(p.deadAndLeaving())
}

func (j *rebuildJob) Close() { j.scan.close() }

func (j *rebuildJob) Step(ctx context.Context) (more bool, err error) {
	if now := j.deviceSets(); now != j.devices { // other data may be in the most danger now
		j.scan.close()
		j.devices, j.end, j.round, j.scan = now, j.m.NextNumber(), rescuing, nil
	}
	if j.scan == nil {
		j.scan = &scan{parts: j.parts, list: j.lister(), plan: j.plan, gauge: j.gauge}
	}
	more, err = j.scan.step(ctx)
	j.count(j.scan.Outcome)
	j.scan.Outcome = mover.Outcome{}
	if err == nil {
		err = j.unlist(j.scan.fed)
	}
	if more || err != nil {
		return more, err
	}
	j.round, j.scan = j.round+1, nil
	if j.round == rebuildRounds && j.exposed && j.done.Written > 0 {
		j.m.Log.Info("restored redundancy", "bytes", j.done.Written.Bytes())
	}
	return j.round < rebuildRounds, nil
}

func (j *rebuildJob) count(more mover.Outcome) {
	j.note(false, more.Skipped)
	j.done.Add(more)
	j.restored.Add(int64(more.Written))
	if j.done.Written > 0 {
		j.gauge.expect(j.leftToRebuild(max(1, j.done.Written/file.Block(j.done.Chunks))))
	}
}

// lister returns the list of the present round.
func (j *rebuildJob) lister() lister {
	away, dead := ^j.devices.online, j.deadAndLeaving()
	wanted := func(pl *chunk.Placement) bool {
		if hasNoRedundancyLeft(pl, away) != (j.round == rescuing) {
			return false
		}
		j.exposed = j.exposed || !pl.Whole() || pl.Devices()&dead != 0
		return true
	}
	switch {
	case j.round != remedying && j.held(dead) > 0:
		return j.placementsWhere(func(pl *chunk.Placement) bool {
			return (pl.Devices()&dead != 0 || j.round == rescuing && !pl.Sound()) && wanted(pl)
		})
	case j.round == replacing:
		return func(chunk.ID, func(chunk.ID, bool) error) error { return nil }
	}
	return func(from chunk.ID, visit func(chunk.ID, bool) error) error {
		return j.m.Index.Lenient().Degraded(from, func(id chunk.ID) error {
			if id.Stream >= j.end {
				return index.Stop
			}
			pl, _ := j.m.Index.Placement(id) // the run meets any error too
			return visit(id, pl == nil && j.round == remedying || pl != nil && wanted(pl))
		})
	}
}

// hasNoRedundancyLeft reports whether a chunk that should survive the loss of a device would
// not, while some are away.
func hasNoRedundancyLeft(pl *chunk.Placement, away chunk.Devices) bool {
	return pl.Coding.RAID.Spare > 0 && slices.ContainsFunc(pl.Groups(), func(g chunk.Group) bool {
		return int(g.Fatal)-(g.Devices&away).Count() <= 1
	})
}

// unlist takes those of some chunks that need no rebuilding off the list of degraded ones.
func (j *rebuildJob) unlist(ids []chunk.ID) error {
	ids = slices.DeleteFunc(ids, func(id chunk.ID) bool {
		if listed, _ := j.m.Index.IsDegraded(id); !listed {
			return true
		}
		pl, err := j.m.Index.Placement(id)
		return err != nil || pl != nil && !pl.Sound()
	})
	if len(ids) == 0 {
		return nil
	}
	return j.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error { return unlistSound(tx, ids) })
}

// plan codes a wasteful chunk anew if it can, and otherwise rebuilds it as it is.
func (j *rebuildJob) plan(v *devset.View, old *chunk.Placement, supply *placer.Supply) placer.Target {
	if refs, _ := j.m.Index.RefCounts(old.ID); refs != nil {
		if t := placer.Compact(v, old, refs.Referenced(), supply); t.Next != nil {
			return t
		}
	}
	return placer.Rebuild(0)(v, old, supply)
}

func unlistSound(tx *txn.Tx, ids []chunk.ID) error {
	for _, id := range ids {
		pl, err := tx.Placement(id)
		if err == nil && (pl == nil || pl.Sound()) {
			err = tx.SetDegraded(id, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
