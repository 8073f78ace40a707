package logical

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// tierOrder returns a tier's devices that have headroom, the emptiest first.
func tierOrder(tier string) func(*view, *space.Supply) []cell.Device {
	return func(v *view, supply *space.Supply) []cell.Device {
		return slices.DeleteFunc(v.rank(v.tier(tier), supply, taste{}), func(n cell.Device) bool { return !v.hasHeadroom(n, supply) })
	}
}

// applyPolicies lays out anew the files whose policy has changed. It goes round
// again while it gets anywhere, as each round may free room for the next.
func (p *Pool) applyPolicies(ctx context.Context) (skipped error, err error) {
	p.widening.reset()
	for {
		p.chores.exposed.Store(false)
		done, err := p.applyPoliciesOnce(ctx)
		if err == nil && done.skipped == nil && p.recoding.Load() {
			err = p.write(p.surveyRecoding)
		}
		if err != nil || done.skipped == nil || done.cells == 0 {
			return done.skipped, err
		}
	}
}

// surveyRecoding notes whether a change of policy is on its way.
func (p *Pool) surveyRecoding() error {
	p.recoding.Store(p.ledger.Pending())
	return p.index.Pending(file.ID{}, func(file.ID) error {
		p.recoding.Store(true)
		return index.Stop
	})
}

func (p *Pool) applyPoliciesOnce(ctx context.Context) (all outcome, err error) {
	for from, more := (file.ID{}), true; more && err == nil; {
		var ids []file.ID
		err = p.index.Pending(from, func(id file.ID) error {
			if ids = append(ids, id); len(ids) == stepCells {
				return index.Stop
			}
			return nil
		})
		if more = len(ids) == stepCells; err == nil && len(ids) > 0 {
			var done outcome
			done, err = p.applyPoliciesOf(ctx, ids)
			from, all.cells, all.skipped = ids[len(ids)-1].Next(), all.cells+done.cells, cmp.Or(all.skipped, done.skipped)
		}
	}
	return all, err
}

func (p *Pool) applyPoliciesOf(ctx context.Context, ids []file.ID) (_ outcome, err error) {
	r, policies := p.newRelay(ctx), make([]file.Policy, len(ids))
	for i, id := range ids {
		if policies[i], err = p.index.Policy(id); err == nil {
			policy := p.view.Load().withDefaults(id.Volume, policies[i])
			err = r.addFile(id, file.Whole(), planTowards(policy, tierOrder(policy.Tier)))
		}
		if err != nil {
			break
		}
	}
	done, err := r.finish(err)
	for i := 0; i < len(ids) && err == nil; i++ {
		err = p.write(func() error { return p.closePending(ids[i], policies[i]) })
	}
	return done, err
}

// closePending takes a file off the list of policy changes, if all of it follows
// the policy, and that is still its policy.
func (p *Pool) closePending(id file.ID, applied file.Policy) error {
	policy, err := p.index.Policy(id)
	if err != nil || policy != applied {
		return err
	}
	v, follows := p.view.Load(), true
	policy = v.withDefaults(id.Volume, policy)
	err = p.index.Ranges(id, file.Whole(), func(old index.Range) error {
		pl, err := p.index.PlacementOf(old)
		if pl != nil && pl.Coding.RAID.Spare < policy.RAID.Spare {
			p.chores.exposed.Store(true)
		}
		follows = follows && (pl == nil || v.suits(pl.Coding, policy))
		if r := old; err == nil && !r.Promised.Empty() && r.PromisedAs != v.demandOf(policy.RAID) {
			r.PromisedAs = v.demandOf(policy.RAID)
			p.soil()
			err = errors.Join(p.index.SetRange(id, old, r), p.pages.spill())
		}
		return err
	})
	if err != nil || !follows {
		return err
	}
	p.soil()
	return errors.Join(p.index.SetPending(id, false), p.pages.spill())
}
