package mover

import (
	"cmp"
	"math"
	"time"

	"loris/file"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/value"
)

// MaxReported is how many moves a report lists.
const MaxReported = 1000

// Report describes what a pass did, or would do.
type Report struct {
	Moves []journal.Decision // the first MaxReported
	Count int
	Bytes int64
	// Paused is why a move that is needed cannot be made, or "".
	Paused string

	saving float64 // seconds
}

// Saving is the time that the moves should save, if the files' recent use comes again.
func (r *Report) Saving() time.Duration { return duration(max(0, r.saving)) }

func (r *Report) add(m plan.Move, now time.Time) {
	if len(r.Moves) < MaxReported {
		r.Moves = append(r.Moves, decisionOf(m, now))
	}
	r.Count++
	r.Bytes += m.Bytes
	r.saving += m.Saving
}

func decisionOf(m plan.Move, now time.Time) journal.Decision {
	return journal.Decision{File: m.File, Span: m.Span, From: m.From, To: m.To, Bytes: m.Bytes, Reason: m.Reason, Saving: duration(m.Saving), Time: now}
}

func duration(seconds float64) time.Duration {
	const longest = float64(math.MaxInt64 / time.Second)
	return time.Duration(min(max(-longest, seconds), longest) * float64(time.Second))
}

// recordDone tells the report, the statistics and the history of moves that are done.
func (p *Pass) recordDone(moves []plan.Move, promotion bool) {
	stats := p.mover.Stats
	now := stats.Advance()
	byFile := map[file.ID][]plan.Move{}
	for _, m := range moves {
		byFile[m.File] = append(byFile[m.File], m)
		p.Report.add(m, now)
		stats.Model().Moved(m.File, cmp.Or(m.Span, file.Whole()), m.Fast)
		stats.Moved(decisionOf(m, now), promotion)
		if p.began.IsZero() {
			stats.Spend(now, 0, m.Writes) // a user's pass has no limit on its bandwidth
		} else {
			stats.Spend(p.began, m.Bytes, m.Writes)
		}
	}
	ids := filesOf(moves)
	p.mover.History.Update(ids, func(i int, r *history.Record) {
		for _, m := range byFile[ids[i]] {
			r.Log(history.Move{Span: m.Span, From: m.From, To: m.To, Bytes: m.Bytes, Reason: m.Reason, Time: now})
		}
		r.Hold, r.Failed = history.Hold{}, time.Time{}
	})
	stats.MarkDirty()
}

// requeue has the next background pass consider the units of moves that are not done.
func (p *Pass) requeue(moves []plan.Move) {
	unit := file.BlocksFor(p.mover.Stats.Model().Config().Unit)
	for _, m := range moves {
		p.mover.Backlog.Add(value.Key{File: m.File, Start: m.Span.Start - m.Span.Start%unit})
	}
}

// backOff has background passes leave some files alone for [plan.RetryAfter].
func (p *Pass) backOff(ids []file.ID) {
	now := p.mover.Now()
	p.mover.History.Update(ids, func(_ int, r *history.Record) { r.Failed = now })
}
