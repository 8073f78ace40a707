package logical

import (
	"errors"
	"fmt"
	"hash/maphash"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// files verifies each file's counts, and each volume's. Those of a volume that is
// half rolled back or destroyed mean nothing.
func (c *checker) files() error {
	used := map[file.VolumeID]file.Block{}
	err := c.pool.index.Files(file.ID{}, func(id file.ID, f index.File) error {
		v, ok := c.view.catalog.Volumes[id.Volume]
		if !ok || id.Number >= c.view.NextNumber {
			c.problem("file %v has an ID that was never given out", id)
		}
		if used[id.Volume] += f.Used(); v.Writable() {
			if err := c.file(id, f, v); err != nil {
				c.report(fmt.Errorf("file %v: %w", id, err))
			}
		}
		return c.ctx.Err()
	})
	for _, v := range c.view.catalog.Volumes {
		if err == nil && v.Writable() && v.Used() != used[v.ID] {
			c.problem("volume %s uses %s, but is said to use %s", v.Name, size(used[v.ID]), size(v.Used()))
		}
	}
	return err
}

func (c *checker) file(id file.ID, f index.File, v index.Volume) error {
	x := &c.pool.index
	policy, policyErr := x.Policy(id)
	pending, pendingErr := x.IsPending(id)
	policy = c.view.withDefaults(id.Volume, policy)
	counted := file.Info{Size: f.Size}
	err := x.Ranges(id, file.Whole(), func(r index.Range) error {
		counted.Reserved += r.Promised.Count()
		taken := r.Promised
		for _, l := range r.Layers {
			pl, err := x.PlacementOf(l)
			if err != nil {
				return err
			}
			if !l.Blocks.And(taken).Empty() || l.Birth > v.Epoch || l.Ask.Wish == cell.NoWish {
				c.problem("file %v: the layers of mebibyte %d do not fit together", id, r.Cell)
			}
			if !pending && !v.Unsettled && min(pl.Coding.RAID.Spare, l.Ask.Spare) < policy.RAID.Spare {
				c.problem("file %v: mebibyte %d does not follow its policy", id, r.Cell)
			}
			taken, counted.Blocks, counted.Saved = taken.Or(l.Blocks), counted.Blocks+l.Blocks.Count(), counted.Saved+l.Saved
		}
		return nil
	})
	if err = errors.Join(err, policyErr, pendingErr); err == nil && counted != f.Info {
		c.problem("file %v has %+v, but is said to have %+v", id, counted, f.Info)
	}
	return err
}

func (c *checker) ranges() error {
	x := &c.pool.index
	var last file.ID
	return x.AllRanges(index.Spot{}, func(id file.ID, r index.Range) (err error) {
		c.totals.AddRange(r, 1)
		for _, l := range r.Layers {
			err = errors.Join(err, c.owner(l))
		}
		if v, ok := c.view.catalog.Volumes[id.Volume]; id != last && (!ok || v.Writable()) {
			if _, err := x.File(id); errors.Is(err, file.ErrNotFound) {
				c.problem("a range map belongs to file %v, which does not exist", id)
			}
		}
		last = id
		return errors.Join(err, c.ctx.Err())
	})
}

// graves verifies that each grave is some snapshot's.
func (c *checker) graves() error {
	catalog := c.view.catalog
	err := c.pool.index.AllGraves(func(g index.Grave) error {
		volume := g.File().Volume
		needed := catalog.Holder(volume, g.Birth(), g.Death) != 0
		for i := 0; i < len(catalog.Doomed) && !needed; i++ {
			s := catalog.Doomed[i]
			needed = s.Of == volume && g.Birth() <= s.Epoch && s.Epoch < g.Death
		}
		if !needed {
			c.problem("part of file %v has leaked: no snapshot holds it", g.File())
		}
		_, l, ok, err := g.Layer()
		if ok {
			if _, err = c.pool.index.PlacementOf(l); err == nil {
				err = c.owner(l)
			}
		}
		if err != nil {
			c.report(fmt.Errorf("a snapshot of file %v: %w", g.File(), err))
		}
		return c.ctx.Err()
	})
	return errors.Join(err, c.pool.index.CheckGraves(), c.pool.index.Claimed(func(id cell.ID) error {
		pl, err := c.pool.index.Placement(id)
		if pl == nil && err == nil {
			c.problem("cell %v has claims, but does not exist", id)
		}
		return errors.Join(err, c.ctx.Err())
	}))
}

// weigh returns a hash of claims on a placement, which adds up as they do.
func (c *checker) weigh(id cell.ID, claims *cell.Claims) uint64 {
	return (maphash.Comparable(c.seed, id) | 1) * claims.Sum(
		func(i int) uint64 { return c.weights[i] },
		func(spare uint8) uint64 { return maphash.Comparable(c.seed, [2]uint8{0, spare}) },
		func(wish cell.Wish) uint64 { return maphash.Comparable(c.seed, [2]uint8{1, uint8(wish)}) })
}

// soleAsk stands for what the one live owner of a placement asks, which is not stored with it.
func soleAsk() cell.Ask { return cell.Ask{Wish: cell.MaxWish + 1} }

// owner adds a layer to the sum of owners.
func (c *checker) owner(l index.Layer) error {
	stored, err := c.pool.index.Claims(l.Placement)
	if stored == nil && l.Ask.Wish != cell.NoWish {
		l.Ask = soleAsk()
	}
	var claims cell.Claims
	claims.Add(l.Ask, l.Source(), 1)
	c.owners += c.weigh(l.Placement, &claims)
	return err
}

// claims takes a placement's claims from the sum of owners.
func (c *checker) claims(pl *cell.Placement) error {
	x := &c.pool.index
	claims, err := x.Claims(pl.ID)
	if claims == nil {
		claims = new(cell.Claims)
		claims.Add(soleAsk(), pl.Contents(), 1)
	} else if pl.Trimmed(claims.Claimed()).Data != pl.Data {
		if known, _ := x.IsGarbage(pl.ID); !known {
			c.problem("cell %v has leaked blocks that nothing claims", pl.ID)
		}
	}
	c.owners -= c.weigh(pl.ID, claims)
	return err
}
