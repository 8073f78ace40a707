package logical

import (
	"context"
	"fmt"

	"loris/file"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
)

// Replace adds a device, and moves everything from another to it as Remove does. The old
// device keeps its data until the new one has all of it, and stays if that one fails.
// A missing device that has the only copy of some data stays in the pool until it
// returns, those files go, or a forced Remove. The pool owns the candidate
// unless Replace refuses with [file.ErrInvalid] or [file.ErrNoSpace], which it
// does before it changes anything.
func (p *Pool) Replace(ctx context.Context, name DeviceName, c Candidate, progress Progress) error {
	var d *devset.DeviceView
	err := p.txn.Update(txn.Command(), func(tx *txn.Tx) (err error) {
		d, err = tx.Devices.View().Named(string(name))
		if err != nil {
			return err
		}
		recruits, err := vet(tx, []Candidate{c}, d.Number.Set())
		if err != nil {
			return err
		}
		if lack := p.replacementSize(d) - recruits[0].Size(); lack > 0 {
			return fmt.Errorf("%s is %s too small for what %s holds; use a larger device, or add this one and remove %s: %w",
				c.Name, size(lack), d.Name, d.Name, file.ErrNoSpace)
		}
		if err := tx.Join(recruits); err != nil {
			return err
		}
		tx.Devices.Replace(d.Number, recruits[0].Number())
		return nil
	})
	if err != nil {
		return err
	}
	err = p.evacuate(ctx, d, progress)
	if err != nil && ctx.Err() == nil {
		return &UnfinishedError{c.Name, err}
	}
	return ctx.Err()
}

func (p *Pool) replacementSize(d *devset.DeviceView) file.Block {
	return min(space.Cost(p.txn.Index.Totals().Held[d.Number])+p.txn.Space.IndexInPlaceOf(d.Number), d.Size)
}

// ReplacementSize returns the least [Device.Size] that [Pool.Replace] takes in place of a
// device, as of the cache's last drain. So a caller can refuse before it formats one.
func (p *Pool) ReplacementSize(name DeviceName) (int64, error) {
	d, err := p.txn.Devices.View().Named(string(name))
	if err != nil {
		return 0, err
	}
	return p.replacementSize(d).Bytes(), nil
}

// UnfinishedError says that a replacement has begun, so it hides its cause's kind.
type UnfinishedError struct {
	Heir  DeviceName // the replacement
	Cause error
}

func (e *UnfinishedError) Error() string {
	return fmt.Sprintf("%s has joined the pool, but %v", e.Heir, e.Cause)
}
