package logical

import (
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// Rollback makes a volume what it was at a snapshot, and destroys the later ones.
// Nothing may use the volume meanwhile, and a cache must forget it afterwards.
// After a power cut, opening the pool finishes the work.
func (p *Pool) Rollback(snapshot file.VolumeID) error {
	p.rollbacks.Lock()
	defer p.rollbacks.Unlock()
	var s index.Snapshot
	err := p.decide(func() (err error) {
		if s, err = p.snapshotByID(snapshot); err == nil && p.index.Catalog().Volumes[s.Of].Target != snapshot {
			err = takesChanges(p.index.Catalog(), s.Of)
		}
		return err
	}, func() error {
		v, all := p.index.Catalog().Volumes[s.Of], p.Snapshots(s.Of)
		v.Target = snapshot
		later := all[1+slices.IndexFunc(all, func(other file.Snapshot) bool { return other.ID == snapshot }):]
		return errors.Join(p.index.PutVolume(v), p.condemn(later))
	})
	if err != nil {
		return err
	}
	return p.rollBack(s)
}

func (p *Pool) finishRollbacks() (err error) {
	c := p.index.Catalog()
	for _, v := range c.Volumes {
		if v.Target != 0 {
			err = errors.Join(err, p.rollBack(c.Snapshots[v.Target]))
		}
	}
	return err
}

// rollBack drops what was born after a snapshot, and revives what it holds. Each
// step leaves the snapshot as it reads, and can be done again.
func (p *Pool) rollBack(s index.Snapshot) error {
	var layers index.Spot
	var entries []byte
	files, used := file.ID{Volume: s.Of}, file.Block(0)
	for _, step := range []func(more func() bool) (bool, error){
		// The later snapshots' graves must go now, or they would hide those of revived entries.
		func(more func() bool) (bool, error) {
			return p.eachGrave(s.Of, index.Lifetimes{BornAfter: s.Epoch, BornBy: index.Now, DiedAfter: s.Epoch, DiedBy: index.Now}, more, p.forgetGrave)
		},
		func(more func() bool) (bool, error) { return p.dropLayers(s.Of, s.Epoch, &layers, more) },
		func(more func() bool) (_ bool, err error) {
			entries, err = p.index.DropNewer(s.Of, s.Epoch, entries, more)
			return entries == nil, err
		},
		func(more func() bool) (bool, error) {
			return p.eachGrave(s.Of, index.Lifetimes{BornBy: s.Epoch, DiedAfter: s.Epoch, DiedBy: index.Now}, more, p.reviveGrave)
		},
		func(more func() bool) (bool, error) { return p.reviewFiles(&files, &used, more) },
		func(func() bool) (bool, error) {
			v := p.index.Catalog().Volumes[s.Of]
			v.Target = 0
			return true, errors.Join(p.index.PutVolume(v), p.index.AddUsed(v.ID, used-v.Used()))
		},
	} {
		err := p.stepwise(func(more func() bool) (bool, error) {
			if p.index.Catalog().Volumes[s.Of].Target != s.ID {
				return true, nil // it has been destroyed
			}
			return step(more)
		})
		if err != nil {
			return err
		}
	}
	p.chores.call()
	return nil
}

// reviveGrave gives a grave's entry back to its file.
func (p *Pool) reviveGrave(g index.Grave) error {
	at, dead, ok, err := g.Layer()
	if err != nil {
		return err
	}
	if !ok {
		return errors.Join(p.index.Revive(g), p.index.DeleteGrave(g))
	}
	r, err := p.index.Range(g.File(), at)
	pl, placementErr := p.index.PlacementOf(dead)
	claims, claimsErr := p.claimsOn(dead)
	if err := errors.Join(err, placementErr, claimsErr); err != nil {
		return err
	}
	old := r.Find(dead)
	next := old
	// Its file's wish is not known yet; reviewFiles sees to that.
	next.Blocks, next.Ask = old.Blocks.Or(dead.Blocks), cell.Ask{Spare: max(old.Ask.Spare, dead.Ask.Spare), Wish: max(old.Ask.Wish, cell.NewWish(0, false))}
	exchange(claims, dead, index.Layer{})
	exchange(claims, old, next)
	return errors.Join(p.index.PutLayer(g.File(), at, next), p.index.DeleteGrave(g), p.settleClaims(pl, claims))
}

// reviewFiles counts the blocks of a volume's files anew, from a cursor on, and has
// those laid out again that no longer follow their policy.
func (p *Pool) reviewFiles(cursor *file.ID, used *file.Block, more func() bool) (done bool, err error) {
	volume := cursor.Volume
	done = true
	err = p.index.Files(*cursor, func(id file.ID, entry index.File) error {
		if id.Volume != volume {
			return index.Stop
		}
		f := &openFile{id: id, File: entry}
		f.Blocks, f.Reserved, f.Saved = 0, 0, 0
		policy, err := p.index.Policy(id)
		if err != nil {
			return err
		}
		v, follows := p.view.Load(), true
		policy = v.withDefaults(volume, policy)
		err = p.index.Ranges(id, file.Whole(), func(r index.Range) error {
			for _, l := range r.Layers {
				pl, err := p.index.PlacementOf(l)
				if err != nil {
					return err
				}
				f.Blocks, f.Saved = f.Blocks+l.Blocks.Count(), f.Saved+l.Saved
				follows = follows && l.Ask == v.askOf(policy) && v.follows(pl, policy) && l.Saved == pl.Saved(l.Source())
			}
			return nil
		})
		if err = errors.Join(err, p.index.AmendFile(id, f.File), p.index.SetPending(id, !follows)); err != nil {
			return err
		}
		if *cursor, *used, done = id.Next(), *used+f.Used(), more(); !done {
			return index.Stop
		}
		return nil
	})
	return done, err
}
