package plugins

import (
	"context"
	"errors"

	"loris/file"
)

// Explain says where a file belongs, and why, as of the cache's last drain.
func (e *Engine) Explain(ctx context.Context, id file.ID) (Explanation, error) {
	defer e.history.Release()
	e.pool.Retry(id)
	e.learner.LearnAll()
	input, policy := e.mover.PlannerInput()
	_, input.Writes = e.stats.Allowance(input.Settings.Limits, input.Now)
	a, err := input.Explain(ctx, id)
	if errors.Is(err, file.ErrNotFound) && e.history.Get(id)[0].Known() {
		e.learner.ForgetIfGone(id)
	}
	if err != nil {
		return Explanation{}, err
	}
	x := Explanation{Type: a.Type, Use: a.Use, Reason: a.Reason, Value: a.Value, Ratings: a.Ratings, Wants: a.Wants}
	if policy.Off() && !a.Pinned {
		x.Reason = "Tiering is off, so it stays where it is."
	}
	for _, m := range a.Moves {
		x.Moves = append(x.Moves, Decision{File: id, Span: m.Span, From: m.From, To: m.To, Bytes: m.Bytes, Reason: m.Reason, Time: m.Time})
	}
	return x, nil
}
