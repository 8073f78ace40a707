package fsck

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// files verifies each file's counts, and each volume's. Those of a volume that is
// half rolled back or destroyed mean nothing.
func (c *checker) files() error {
	volumes, used := c.index.Catalog().Volumes, map[file.VolumeID]file.Block{}
	err := c.index.Files(file.ID{}, func(id file.ID, f index.File) error {
		v, ok := volumes[id.Volume]
		if !ok || id.Number >= c.m.NextNumber() {
			c.problem("file %v has an ID that was never given out", id)
		}
		used[id.Volume] += f.Used()
		if v.Writable() {
			if err := c.file(id, f, v); err != nil {
				c.report(fmt.Errorf("file %v: %w", id, err))
			}
		}
		return c.ctx.Err()
	})
	for _, v := range volumes {
		if err == nil && v.Writable() && v.Used() != used[v.ID] {
			c.problem("volume %s uses %s, but is said to use %s", v.Name, size(used[v.ID]), size(v.Used()))
		}
	}
	return err
}

func (c *checker) file(id file.ID, f index.File, v index.Volume) error {
	policy, policyErr := c.index.EffectivePolicy(id)
	pending, pendingErr := c.index.IsPending(id)
	if f.Cut != 0 && !c.index.IsCut(id) {
		c.problem("file %v has a truncated end that is not listed for freeing", id)
	}
	counted := file.Info{Size: f.Size}
	err := c.index.Ranges(id, file.Whole(), func(r index.Range) error {
		counted.Reserved += r.Preallocated.Count()
		taken := r.Preallocated
		for _, e := range r.Extents {
			pl, err := c.index.PlacementOf(e)
			if err != nil {
				return err
			}
			if !e.Blocks.And(taken).Empty() || e.Birth > v.Epoch || e.Constraint.Hint == chunk.NoHint {
				c.problem("file %v: the extents of mebibyte %d do not fit together", id, r.Chunk)
			}
			if !pending && !v.NewDefault && min(pl.Coding.RAID.Spare, e.Constraint.Redundancy) < policy.RAID.Spare {
				c.problem("file %v: mebibyte %d does not follow its policy", id, r.Chunk)
			}
			taken = taken.Or(e.Blocks)
			counted.Blocks, counted.Saved = counted.Blocks+e.Blocks.Count(), counted.Saved+e.Saved
		}
		return nil
	})
	err = errors.Join(err, policyErr, pendingErr)
	if err == nil && counted != f.Info {
		c.problem("file %v has %+v, but is said to have %+v", id, counted, f.Info)
	}
	return err
}

func (c *checker) ranges() error {
	var last file.ID
	return c.index.AllRanges(chunk.Region{}, func(id file.ID, r index.Range) (err error) {
		c.totals.AddRange(r, 1)
		for _, e := range r.Extents {
			err = errors.Join(err, c.owners.add(e))
		}
		if v, ok := c.index.Catalog().Volumes[id.Volume]; id != last && (!ok || v.Writable()) {
			if _, err := c.index.File(id); errors.Is(err, file.ErrNotFound) && !c.index.IsCut(id) {
				c.problem("a range map belongs to file %v, which does not exist", id)
			}
		}
		last = id
		return cmp.Or(err, c.ctx.Err())
	})
}

// held reports whether some snapshot, living or destroyed, holds a dead version.
func held(c *index.Catalog, dead index.DeadVersion) bool {
	volume := dead.File().Volume
	return c.Holder(volume, dead.Birth(), dead.Death) != 0 || slices.ContainsFunc(c.Destroyed, func(s index.Snapshot) bool {
		return s.Of == volume && dead.Birth() <= s.Epoch && s.Epoch < dead.Death
	})
}

// deadVersions verifies that each dead version is some snapshot's.
func (c *checker) deadVersions() error {
	versionsErr := c.index.AllDeadVersions(func(dead index.DeadVersion) error {
		if !held(c.index.Catalog(), dead) {
			c.problem("part of file %v has leaked: no snapshot holds it", dead.File())
		}
		_, e, ok, err := dead.Extent()
		if ok {
			_, err = c.index.PlacementOf(e)
		}
		if ok && err == nil {
			err = c.owners.add(e)
		}
		if err != nil {
			c.report(fmt.Errorf("a snapshot of file %v: %w", dead.File(), err))
		}
		return c.ctx.Err()
	})
	sharedErr := c.index.Shared(func(id chunk.ID) error {
		pl, err := c.index.Placement(id)
		if pl == nil && err == nil {
			c.problem("chunk %v has reference counts, but does not exist", id)
		}
		return cmp.Or(err, c.ctx.Err())
	})
	return errors.Join(versionsErr, c.index.CheckDeadList(), sharedErr)
}
