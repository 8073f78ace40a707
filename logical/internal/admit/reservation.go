package admit

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
)

const (
	// extentsPerBlock is how many dead versions or clones of extents a block of the
	// index holds, at least.
	extentsPerBlock = 8
	// maxCounted is the most blocks whose extents are counted while there is room to spare.
	maxCounted = 256 * chunk.Blocks
)

// reservation adds up what an operation needs.
type reservation struct {
	*Controller
	view    *devset.View
	catalog *index.Catalog
	copies  int // of the metadata
	policy  file.Policy
	exact   bool // look up which blocks have space already

	demand    space.Demand
	width     int          // of its data
	fresh     file.Block   // blocks that add to a file
	charged   file.Block   // blocks that add to a quota
	volume    index.Volume // whose quota that is
	churn     file.Block
	attrBytes int
	safest    file.Policy
	creates   bool
	frees     bool
	grows     bool // it may take much more than it frees

	preallocated bool // it writes to blocks that the demand leaves out
}

func (r *reservation) add(c *file.Change) error {
	r.churn += 2 * metastore.PageBlocks
	if r.catalog.Frozen(c.File.Volume) > 0 {
		r.addDeadVersions(c)
	}
	switch c.Kind {
	case file.Create:
		r.creates = true
	case file.Delete, file.Punch, file.RemoveAttr:
		r.frees = true
		r.churn += 2 * metastore.PageBlocks
	case file.Write:
		r.churn += writeChurn
		return r.addBlocks(c)
	case file.Reserve:
		return r.addBlocks(c)
	case file.SetAttr:
		r.attrBytes += len(c.Key) + len(c.Value)
		if c.Key == file.PolicyKey {
			return r.addPolicy(c)
		}
	case file.Resize, file.Touch:
	}
	return nil
}

func (r *reservation) addBlocks(c *file.Change) (err error) {
	policy := r.catalog.WithDefaults(c.File.Volume, r.policy)
	raid := placer.Counted(r.view, policy.RAID)
	fresh, needed, charged := c.Span.Len(), c.Span.Len(), c.Span.Len()
	if r.exact || r.quotas.lack(r.catalog.Volumes[c.File.Volume], r.charged+charged) {
		err = r.index.Ranges(c.File, c.Span, func(had index.Range) error {
			blocks := had.Chunk.Within(c.Span)
			n := had.Preallocated.And(blocks).Count()
			fresh, needed, charged = fresh-n, needed-n, charged-n
			for _, e := range had.Extents {
				n := e.Blocks.And(blocks).Count()
				switch {
				case c.Kind == file.Reserve && r.exact && !r.frees: // they stay as they are
					fresh, needed, charged = fresh-n, needed-n, charged-n
				case e.Saved > 0 || n == 0: // they may take more now
				case !r.soleOwner(c.File, e):
					charged -= n
				case c.Kind == file.Reserve:
					fresh, needed, charged = fresh-n, needed-n, charged-n
				default:
					fresh, charged = fresh-n, charged-n
				}
			}
			return nil
		})
	}
	if !r.exact { // the cache may be about to punch what was found
		fresh, needed = c.Span.Len(), c.Span.Len()
	}
	r.width, r.fresh, r.charged = raid.Width(), r.fresh+fresh, r.charged+charged
	r.grows = r.grows || c.Kind == file.Reserve && fresh > 0
	r.preallocated = r.preallocated || c.Kind == file.Write && needed < c.Span.Len()
	// While devices are away, the shards of a row share those that are left.
	devices := file.Block(max(1, r.view.Usable.Count()))
	r.demand[raid.Width()] += space.RowsFor(raid, policy.Stripe, needed) * ((file.Block(raid.Data) + devices - 1) / devices)
	return err
}

// soleOwner reports whether an extent's blocks are freed once its file lets go of them.
func (r *reservation) soleOwner(id file.ID, e index.Extent) bool {
	refs, err := r.index.RefCounts(e.Placement)
	return err == nil && (refs == nil || refs.Owners() == 1) && !r.index.Frozen(id, e)
}

// addDeadVersions reserves room in the index for what a change leaves to snapshots.
func (r *reservation) addDeadVersions(c *file.Change) {
	r.churn += 4 * metastore.PageBlocks
	if c.Kind != file.Delete && c.Kind != file.Punch {
		return
	}
	f, _ := r.index.File(c.File) // one that is still in the cache leaves nothing
	span := file.Whole()
	if c.Kind == file.Punch {
		span = c.Span
	}
	extents := min(f.Blocks, span.Len()) // at worst
	if extents > maxCounted && !r.exact {
		r.grows = true
	} else if extents >= extentsPerBlock {
		extents = r.frozenExtents(c.File, span)
	}
	r.demand[r.copies] += extents / extentsPerBlock
}

// frozenExtents counts the extents in a span of a file that a snapshot holds, as far
// as they can be read.
func (r *reservation) frozenExtents(id file.ID, span file.Span) (extents file.Block) {
	_ = r.index.Ranges(id, span, func(had index.Range) error {
		for _, e := range had.Extents {
			if r.index.Frozen(id, e) {
				extents++
			}
		}
		return nil
	})
	return extents
}

// withinQuota refuses what a volume's quota has no room for. Freeing is always allowed.
func (r *reservation) withinQuota(op []file.Change) error {
	if len(op) == 0 || r.slack() == space.Freeing || r.charged == 0 && !r.creates {
		return nil
	}
	r.volume = r.catalog.Volumes[op[0].File.Volume]
	if r.quotas.lack(r.volume, r.charged) {
		return r.overQuota(r.volume)
	}
	return nil
}

// addPolicy refuses a policy that the file's data would have no room under.
func (r *reservation) addPolicy(c *file.Change) error {
	next, err := file.DecodePolicy(c.Value)
	if err != nil {
		return err
	}
	next = r.catalog.WithDefaults(c.File.Volume, next)
	if next.RAID.Spare >= r.safest.RAID.Spare {
		r.safest = next
	}
	if err := r.Protection(next); err != nil || r.creates {
		return err
	}
	// Data still in the cache was admitted under the old policy, and would be placed
	// under this one. If that might not fit beside the rest of the file, Reclaim must
	// place it first. The ledger is read first, so that a drain hides nothing from both.
	undrained := r.Ledger.Undrained()
	f, err := r.index.File(c.File)
	if !r.exact && undrained > 0 {
		devices, supply, demand := r.Ledger.State(space.Growing)
		demand[placer.Counted(r.view, next.RAID).Width()] += undrained + f.Blocks + f.Reserved
		if supply.Lacks(devices, &demand) > 0 {
			return r.full()
		}
	}
	if err != nil || f.Blocks+f.Reserved == 0 {
		return nil //nolint:nilerr // A file that is still in the cache has no data here.
	}
	old, err := r.index.EffectivePolicy(c.File)
	if err != nil {
		return err
	}
	volume := r.catalog.Volumes[c.File.Volume]
	if placer.Compresses(old) && !placer.Compresses(next) && f.Saved > 0 && r.quotas.lack(volume, f.Saved) {
		return r.overQuota(volume)
	}
	return r.Conversion("the file", f.Info, old, next)
}

func (r *reservation) slack() space.Slack {
	switch {
	case r.grows:
	case r.frees && r.fresh <= 2: // a truncation clears the end of a block, or two
		return space.Freeing
	case r.fresh == 0 && !r.creates && r.attrBytes <= 256:
		return space.Neutral
	}
	return space.Growing
}
