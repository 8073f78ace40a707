package logical

import (
	"errors"

	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// slackShare is the part of a placement that parity may keep from being freed,
// before the placement is coded anew.
const slackShare = 8

// claimsOn returns the claims on a layer's placement, with the layer among them.
func (p *Pool) claimsOn(l index.Layer) (*cell.Claims, error) {
	claims, err := p.index.Claims(l.Placement)
	if claims == nil {
		claims = new(cell.Claims)
		claims.Add(l.Ask, l.Source(), 1)
	}
	return claims, err
}

// exchange counts one version of a layer in place of another.
func exchange(claims *cell.Claims, old, next index.Layer) {
	claims.Add(old.Ask, old.Source(), -1)
	claims.Add(next.Ask, next.Source(), 1)
}

// putLayer replaces a version of one of a file's layers, and keeps the file's counts.
func (p *Pool) putLayer(f *openFile, at cell.Index, old, next index.Layer, pl *cell.Placement) error {
	next.Saved = pl.Saved(next.Source())
	f.Blocks += next.Blocks.Count() - old.Blocks.Count()
	f.Saved += next.Saved - old.Saved
	if next == old {
		return nil
	}
	return p.index.PutLayer(f.id, at, next)
}

// frozen reports whether a snapshot holds a layer of a live file.
func (p *Pool) frozen(f *openFile, l index.Layer) bool {
	return l.Birth <= p.index.Catalog().Frozen(f.id.Volume)
}

// release takes blocks out of a layer of a file. With bury set they go to the
// snapshots that hold them, and otherwise they are freed unless a clone has them.
func (p *Pool) release(f *openFile, at cell.Index, l index.Layer, blocks cell.Bits, bury bool) error {
	gone, rest := l, l
	if gone.Blocks, rest.Blocks = l.Blocks.And(blocks), l.Blocks.Minus(blocks); gone.Blocks.Empty() {
		return nil
	}
	pl, err := p.index.PlacementOf(l)
	if err != nil {
		return err
	}
	claims, err := p.claimsOn(l)
	if err != nil {
		return err
	}
	if exchange(claims, l, rest); bury {
		before, after, err := p.index.BuryLayer(f.id, at, gone)
		if err != nil {
			return err
		}
		exchange(claims, before, after)
	}
	// A reader may have missed the layer that replaces the blocks, or may still have this one.
	p.disturb(f.id)
	err = p.putLayer(f, at, l, rest, pl)
	p.disturb(f.id)
	if err == nil && claims.Owners() > claims.Live() && 2*rest.Blocks.Count() <= pl.Contents().Count() {
		err = p.chill(pl, index.Spot{File: f.id, Cell: at})
	}
	return errors.Join(err, p.settleClaims(pl, claims), p.pages.spill())
}

// settleClaims stores a placement's claims, and frees what nothing claims.
func (p *Pool) settleClaims(pl *cell.Placement, claims *cell.Claims) (err error) {
	needed := claims.Claimed()
	p.watches.alert(pl.ID)
	if needed != pl.Contents() {
		if pl, err = p.trim(pl, needed); err != nil {
			return err
		}
	}
	if pl.Data.Empty() || claims.Owners() == 1 && claims.Live() == 1 && needed == pl.Contents() {
		return errors.Join(p.index.SetClaims(pl.ID, nil), p.index.DeleteCold(pl.ID))
	}
	if slack(pl, needed) {
		p.chores.call()
		err = p.index.SetWeak(pl.ID, true)
	}
	return errors.Join(err, p.index.SetClaims(pl.ID, claims))
}

// trim frees what a placement does not need, or if a checkpoint has enough to free
// already, leaves that for later. It returns the placement as it now is.
func (p *Pool) trim(old *cell.Placement, needed cell.Bits) (*cell.Placement, error) {
	next := old.Trimmed(needed)
	switch {
	case next.Contents() == old.Contents() && next.Packed == old.Packed:
		return old, nil
	case p.mostDoomed() >= maxDoomed:
		p.chores.call()
		return old, p.index.SetGarbage(old.ID, true)
	case next.Data.Empty():
		return next, errors.Join(p.setPlacement(old, nil), p.vacate(old, nil))
	}
	return next, errors.Join(p.setPlacement(old, next), p.vacate(old, next))
}

// slack reports whether a placement should be coded anew without the blocks that
// are stored only because parity covers them.
func slack(pl *cell.Placement, needed cell.Bits) bool {
	idle := pl.Data.Minus(pl.Stored(needed))
	if !pl.Coding.HasParity() || idle.Empty() || needed.Empty() {
		return false
	}
	return slackShare*idle.Count() >= pl.Data.Count() || !pl.Lost.Or(pl.Unreadable(cell.AllDevices)).And(idle).Empty()
}

// reap frees some of the garbage, and reports whether there was any.
func (p *Pool) reap() (found bool, err error) {
	p.stable.Lock()
	defer p.stable.Unlock()
	err = p.index.Garbage(func(id cell.ID) error {
		found = true
		if p.soil(); p.mostDoomed() >= maxDoomed {
			return index.Stop
		}
		pl, err := p.index.Placement(id)
		claims, claimsErr := p.index.Claims(id)
		if pl != nil && claims != nil {
			err = p.settleClaims(pl, claims)
		}
		return errors.Join(err, claimsErr, p.index.SetGarbage(id, false), p.pages.spill())
	})
	return found, err
}

// reclaimAs counts one version of a layer in place of another on their placement.
func (p *Pool) reclaimAs(old, next index.Layer) error {
	pl, err := p.index.PlacementOf(old)
	if err != nil {
		return err
	}
	claims, err := p.claimsOn(old)
	if err != nil {
		return err
	}
	exchange(claims, old, next)
	return p.settleClaims(pl, claims)
}
