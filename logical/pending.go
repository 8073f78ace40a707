package logical

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// tierOrder returns a tier's devices that have headroom, the emptiest first.
func tierOrder(tier string) preference {
	return func(v *view, supply *space.Supply) []cell.Device {
		return slices.DeleteFunc(v.rank(v.tier(tier), supply, taste{}), func(n cell.Device) bool { return !v.hasHeadroom(n, supply) })
	}
}

// applyPolicies lays out anew the files whose policy has changed. It goes round
// again while fewer layers stray from theirs, as each round may free room for the
// next. That some were laid out is no sign of progress: clones can undo each other's.
func (p *Pool) applyPolicies(ctx context.Context, thorough bool) (skipped error, err error) {
	p.widening.reset()
	if err := p.spreadDefaults(); err != nil {
		return nil, err
	}
	if p.chores.unkept.Swap(false) || thorough {
		err = p.index.Kept(func(id file.ID) error {
			return p.forEach(ctx, []file.ID{id}, func(*openFile, file.Policy) error {
				return errors.Join(p.index.SetKept(id, false), p.index.SetPending(id, true))
			})
		})
	}
	for before := math.MaxInt; err == nil; {
		p.chores.exposed.Store(false)
		var all outcome
		var astray int
		// All files state what they ask first, so that clones which change together stay shared.
		err = p.eachPending(func(ids []file.ID) error { return p.forEach(ctx, ids, p.declare) })
		if err == nil {
			err = p.eachPending(func(ids []file.ID) error {
				done, err := p.applyPoliciesOf(ctx, ids, &astray)
				all.cells, all.skipped = all.cells+done.cells, cmp.Or(all.skipped, done.skipped)
				return err
			})
		}
		if all.skipped == nil || all.cells == 0 || astray >= before {
			return all.skipped, err
		}
		before = astray
	}
	return nil, err
}

// spreadDefaults makes the files pending whose volume has a new default policy.
func (p *Pool) spreadDefaults() (err error) {
	for _, was := range p.index.Catalog().Volumes {
		if !was.Unsettled || err != nil {
			continue
		}
		cursor := file.ID{Volume: was.ID}
		err = p.stepwise(func(more func() bool) (done bool, err error) {
			v := p.index.Catalog().Volumes[was.ID]
			if !v.Writable() || v.Policy != was.Policy { // whoever changed it will begin again
				return true, nil
			}
			if done, err = p.markFollowers(&cursor, more); done && err == nil {
				v.Unsettled = false
				err = p.index.PutVolume(v)
			}
			return done, err
		})
	}
	return err
}

func (p *Pool) markFollowers(cursor *file.ID, more func() bool) (done bool, err error) {
	volume := cursor.Volume
	done = true
	err = p.index.Files(*cursor, func(id file.ID, f index.File) (err error) {
		if id.Volume != volume {
			return index.Stop
		}
		if f.Blocks+f.Reserved > 0 {
			err = p.index.SetPending(id, true)
		}
		if *cursor, done = id.Next(), more(); err == nil && !done {
			return index.Stop
		}
		return err
	})
	return done, err
}

// eachPending visits the pending files of the volumes that take changes, some at a time.
func (p *Pool) eachPending(visit func([]file.ID) error) (err error) {
	for from, more := (file.ID{}), true; more && err == nil; {
		var ids []file.ID
		more = false
		err = p.index.Pending(from, func(id file.ID) error {
			if more = len(ids) == stepCells; more {
				from = id
				return index.Stop
			}
			if p.index.Catalog().Volumes[id.Volume].Writable() {
				ids = append(ids, id)
			}
			return nil
		})
		if err == nil && len(ids) > 0 {
			err = visit(ids)
		}
	}
	return err
}

// forEach does work as the writer, on each of some files that is still there. The
// policy has its defaults.
func (p *Pool) forEach(ctx context.Context, ids []file.ID, work func(*openFile, file.Policy) error) error {
	for _, id := range ids {
		err := p.write(func() error {
			b := p.newBatch()
			f, err := b.open(&file.Change{Kind: file.Touch, File: id})
			if errors.Is(err, file.ErrNotFound) || !p.index.Catalog().Volumes[id.Volume].Writable() {
				return nil
			}
			policy, policyErr := b.policyOf(f)
			if err := cmp.Or(err, policyErr); err != nil {
				return err
			}
			before := p.index.Tree.Dirty()
			if err = errors.Join(work(f, policy), p.closeFile(f, false)); p.index.Tree.Dirty() != before {
				p.soil()
			}
			if err != nil {
				return err
			}
			return p.relieve()
		})
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// declare has a file's layers ask for what its policy says. Those that a snapshot
// holds ask for no less redundancy than they did.
func (p *Pool) declare(f *openFile, policy file.Policy) error {
	v := p.view.Load()
	return p.index.Ranges(f.id, file.Whole(), func(r index.Range) (err error) {
		for _, old := range r.Layers {
			next := old
			if next.Ask = v.askOf(policy); p.frozen(f, old) {
				next.Ask.Spare = max(next.Ask.Spare, old.Ask.Spare)
			}
			if next != old && err == nil {
				p.soil()
				err = errors.Join(p.reclaimAs(old, next), p.index.PutLayer(f.id, r.Cell, next), p.pages.spill())
			}
		}
		return err
	})
}

// applyPoliciesOf lays out some files, and adds to astray their layers that still do
// not follow their policy.
func (p *Pool) applyPoliciesOf(ctx context.Context, ids []file.ID, astray *int) (_ outcome, err error) {
	apart := &relocation{pool: p, ctx: ctx}
	held, overQuota := p.beyondQuota(ids)
	for i := 0; i < len(ids) && err == nil; i++ {
		if !held[ids[i]] {
			err = p.stopSharing(apart, ids[i])
		}
	}
	if err = cmp.Or(err, apart.flush()); err != nil {
		return apart.outcome, err
	}
	r, applied := p.newRelay(ctx), map[file.ID]file.Policy{}
	for i := 0; i < len(ids) && err == nil; i++ {
		var policy file.Policy
		if policy, err = p.index.Policy(ids[i]); err == nil {
			policy = p.view.Load().withDefaults(ids[i].Volume, policy)
			plans := p.planTowards(course{preferred: tierOrder(policy.Tier), yields: true, repacks: !held[ids[i]]})
			applied[ids[i]], err = policy, r.addFile(ids[i], file.Whole(), plans)
		}
	}
	done, err := r.finish(err)
	done.cells, done.skipped = done.cells+apart.cells, cmp.Or(done.skipped, apart.skipped, overQuota)
	if err != nil {
		return done, err
	}
	return done, p.forEach(ctx, ids, func(f *openFile, policy file.Policy) error {
		if policy != applied[f.id] {
			return nil
		}
		return p.closePending(f, policy, astray)
	})
}

// stopSharing relocates the layers of a file that it shares with one of another wish.
func (p *Pool) stopSharing(apart *relocation, id file.ID) error {
	return p.index.Ranges(id, file.Whole(), func(r index.Range) error {
		for _, l := range r.Layers {
			claims, err := p.index.Claims(l.Placement)
			if claims != nil && claims.Conflicts(l.Ask.Wish) {
				err = apart.add(layerAt{index.Spot{File: id, Cell: r.Cell}, l})
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// closePending brings a file's counts up to date, and takes it off the list of
// policy changes if all of it follows its policy.
func (p *Pool) closePending(f *openFile, policy file.Policy, astray *int) error {
	v, before, kept := p.view.Load(), *astray, false
	err := p.index.Ranges(f.id, file.Whole(), func(r index.Range) error {
		for _, l := range r.Layers {
			pl, err := p.index.PlacementOf(l)
			claims, claimsErr := p.claimsOn(l)
			if err := cmp.Or(err, claimsErr); err != nil {
				return err
			}
			// A move may have been planned under an earlier policy.
			if p.watches.alert(pl.ID); pl.Coding.RAID.Spare < policy.RAID.Spare {
				p.chores.exposed.Store(true)
			}
			ask, stronger := v.askOf(policy), keptFor(claims, pl, policy)
			kept = kept || stronger || l.Ask.Spare > ask.Spare
			follows := (stronger || v.suits(pl.Coding, policy)) && pl.Packing == packing(policy) &&
				l.Ask.Wish == ask.Wish && l.Ask.Spare >= ask.Spare && !claims.Conflicts(ask.Wish)
			if !follows {
				*astray++
			}
			if err := p.putLayer(f, r.Cell, l, l, pl); err != nil {
				return err
			}
		}
		return p.promise(f, r, r.Promised, v.demandOf(policy.RAID))
	})
	if err != nil || *astray > before {
		return err
	}
	p.soil()
	return errors.Join(p.index.SetPending(f.id, false), p.index.SetKept(f.id, kept))
}
