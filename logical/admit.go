package logical

import (
	"cmp"
	"fmt"
	"sync"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

const (
	// maxTracked is how many changed files bring the next checkpoint forward.
	maxTracked = 1 << 16
	// writeChurn is the metadata that a write may rewrite beside its file's entry:
	// two pages of the index, and two copies of three pages of a module.
	writeChurn = 8 * pageBlocks
	// cellsPerBlock is how many cells' graves or clones a block of the index holds, at least.
	cellsPerBlock = 8
	// maxCounted is the most blocks whose layers are counted while there is room to spare.
	maxCounted = 256 * cell.Blocks
)

// shortfall is the rows that the last refused operation asked for.
type shortfall struct {
	width int
	rows  file.Block
}

// rowsFor returns the most rows that a run of blocks takes.
func rowsFor(raid file.RAID, stripe, blocks file.Block) file.Block {
	data := file.Block(raid.Data)
	if data == 1 {
		return space.Cost(blocks)
	}
	// Shards can differ by a unit at either end, and by a block in each cell.
	return space.Cost(min(blocks, blocks/data+blocks/cell.Blocks+2*stripe))
}

// promised returns the demand of the preallocated holes.
func (v *view) promised() (demand space.Demand) {
	for raid, blocks := range v.Totals.Promised {
		demand[raid.Width()] += rowsFor(raid, 0, blocks)
	}
	return demand
}

// Admit implements [file.Backing].
func (p *Pool) Admit(op []file.Change, policy file.Policy, last bool) error {
	if err := cmp.Or(p.writable(), p.accepts(op)); err != nil {
		return err
	}
	p.requests.Add(1)
	v := p.view.Load()
	b := bill{pool: p, view: v, policy: policy, exact: last}
	for i := range op {
		if err := b.add(&op[i]); err != nil {
			return err
		}
	}
	growth := 1 + file.Block(2*b.attrBytes/file.BlockSize) // of the index
	b.demand[v.Copies] += growth
	if err := b.withinQuota(op); err != nil {
		return err
	}
	if !p.ledger.Admit(&b.demand, b.churn, b.slack()) {
		width := cmp.Or(b.width, v.Copies)
		p.refused.Store(&shortfall{width, b.demand[width]})
		return fmt.Errorf("pool %s: %w", p.label.PoolName, file.ErrNoSpace)
	}
	p.quotas.add(b.volume, b.charged)
	p.protect(b.safest)
	p.soil()
	if p.journal.Add(op) > maxTracked {
		p.chores.hurry.ring()
	}
	return nil
}

// bill adds up what an operation needs.
type bill struct {
	pool   *Pool
	view   *view
	policy file.Policy
	exact  bool // look up which blocks have space already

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
}

func (b *bill) add(c *file.Change) error {
	if b.churn += 2 * pageBlocks; c.Kind == file.Write {
		b.churn += writeChurn
	}
	if b.view.catalog.Frozen(c.File.Volume) > 0 {
		b.addGraves(c)
	}
	switch c.Kind {
	case file.Create:
		b.creates = true
	case file.Delete, file.Punch, file.RemoveAttr:
		b.frees = true
		b.churn += 2 * pageBlocks
	case file.Write, file.Reserve:
		return b.addBlocks(c)
	case file.SetAttr:
		b.attrBytes += len(c.Key) + len(c.Value)
		if c.Key == file.PolicyKey {
			return b.addPolicy(c)
		}
	case file.Resize, file.Touch:
	}
	return nil
}

func (b *bill) addBlocks(c *file.Change) (err error) {
	policy := b.view.withDefaults(c.File.Volume, b.policy)
	raid := b.view.demandOf(policy.RAID)
	fresh, billed, charged := c.Span.Len(), c.Span.Len(), c.Span.Len()
	if b.exact || b.pool.quotas.lack(b.view.catalog.Volumes[c.File.Volume], b.charged+charged) {
		err = b.pool.index.Ranges(c.File, c.Span, func(r index.Range) error {
			blocks := r.Cell.Within(c.Span)
			promised := r.Promised.And(blocks).Count()
			fresh, billed, charged = fresh-promised, billed-promised, charged-promised
			for _, l := range r.Layers {
				had := l.Blocks.And(blocks).Count()
				switch {
				case c.Kind == file.Reserve && b.exact && !b.frees: // they stay as they are
					fresh, billed, charged = fresh-had, billed-had, charged-had
				case l.Saved > 0 || had == 0: // they may take more now
				case !b.pool.alone(c.File, l):
					charged -= had
				case c.Kind == file.Reserve:
					fresh, billed, charged = fresh-had, billed-had, charged-had
				default:
					fresh, charged = fresh-had, charged-had
				}
			}
			return nil
		})
	}
	if !b.exact { // the cache may be about to punch what was found
		fresh, billed = c.Span.Len(), c.Span.Len()
	}
	b.width, b.fresh, b.charged = raid.Width(), b.fresh+fresh, b.charged+charged
	b.grows = b.grows || c.Kind == file.Reserve && fresh > 0
	b.addRows(raid, policy.Stripe, billed)
	return err
}

// alone reports whether a layer's blocks are freed once its file lets go of them.
func (p *Pool) alone(id file.ID, l index.Layer) bool {
	claims, err := p.index.Claims(l.Placement)
	return err == nil && (claims == nil || claims.Owners() == 1) && l.Birth > p.index.Catalog().Frozen(id.Volume)
}

func (b *bill) addRows(raid file.RAID, stripe, blocks file.Block) {
	// While devices are away, the shards of a row share those that are left.
	devices := file.Block(max(1, b.view.usable.Count()))
	b.demand[raid.Width()] += rowsFor(raid, stripe, blocks) * ((file.Block(raid.Data) + devices - 1) / devices)
}

// addGraves bills the index for what a change leaves to snapshots.
func (b *bill) addGraves(c *file.Change) {
	b.churn += 4 * pageBlocks
	if c.Kind != file.Delete && c.Kind != file.Punch {
		return
	}
	f, _ := b.pool.index.File(c.File) // one that is still in the cache leaves nothing
	span := file.Whole()
	if c.Kind == file.Punch {
		span = c.Span
	}
	layers := min(f.Blocks, span.Len()) // at worst
	if layers > maxCounted && !b.exact {
		b.grows = true
	} else if layers >= cellsPerBlock {
		layers = b.pool.frozenLayers(c.File, span)
	}
	b.demand[b.view.Copies] += layers / cellsPerBlock
}

// frozenLayers counts the layers in a span of a file that a snapshot holds, as far
// as they can be read.
func (p *Pool) frozenLayers(id file.ID, span file.Span) (layers file.Block) {
	frozen := p.index.Catalog().Frozen(id.Volume)
	_ = p.index.Ranges(id, span, func(r index.Range) error {
		for _, l := range r.Layers {
			if l.Birth <= frozen {
				layers++
			}
		}
		return nil
	})
	return layers
}

// withinQuota refuses what a volume's quota has no room for. Freeing is always allowed.
func (b *bill) withinQuota(op []file.Change) error {
	if len(op) == 0 || b.slack() == space.Freeing || b.charged == 0 && !b.creates {
		return nil
	}
	if b.volume = b.view.catalog.Volumes[op[0].File.Volume]; b.pool.quotas.lack(b.volume, b.charged) {
		return b.pool.overQuota(b.volume)
	}
	return nil
}

// addPolicy refuses a policy that the file's data would have no room under.
func (b *bill) addPolicy(c *file.Change) error {
	next, err := file.DecodePolicy(c.Value)
	if err != nil {
		return err
	}
	if acting := b.view.withDefaults(c.File.Volume, next); acting.RAID.Spare >= b.safest.RAID.Spare {
		b.safest = acting
	}
	if b.creates {
		return nil
	}
	// Data still in the cache was admitted under the old policy, and would be placed
	// under this one. If that might not fit beside the rest of the file, Reclaim must
	// place it first. The ledger is read first, so that a drain hides nothing from both.
	undrained := b.pool.ledger.Undrained()
	f, err := b.pool.index.File(c.File)
	if !b.exact && undrained > 0 {
		devices, supply, demand := b.pool.ledger.State(space.Growing)
		demand[b.view.demandOf(b.view.withDefaults(c.File.Volume, next).RAID).Width()] += undrained + f.Blocks + f.Reserved
		if supply.Lacks(devices, &demand) > 0 {
			return fmt.Errorf("pool %s: %w", b.pool.label.PoolName, file.ErrNoSpace)
		}
	}
	if err != nil || f.Blocks+f.Reserved == 0 {
		return nil //nolint:nilerr // A file that is still in the cache has no data here.
	}
	old, err := b.pool.index.Policy(c.File)
	if err != nil {
		return err
	}
	old, next = b.view.withDefaults(c.File.Volume, old), b.view.withDefaults(c.File.Volume, next)
	if volume := b.view.catalog.Volumes[c.File.Volume]; packing(old) && !packing(next) && f.Saved > 0 && b.pool.quotas.lack(volume, f.Saved) {
		return b.pool.overQuota(volume)
	}
	return b.pool.admitRelaying(b.view, "the file", f.Info, old, next)
}

// admitRelaying refuses a change of policy that some data would have no room under.
func (p *Pool) admitRelaying(v *view, what string, data file.Info, old, next file.Policy) error {
	from, to := v.demandOf(old.RAID), v.demandOf(next.RAID)
	before, after := data.Blocks+data.Reserved-data.Saved, data.Blocks+data.Reserved
	if packing(next) {
		after = before
	}
	var change space.Demand
	change[from.Width()] -= rowsFor(from, 0, before)
	change[to.Width()] += rowsFor(to, 0, after)
	if !p.widening.add(p, &change) {
		return fmt.Errorf("%s does not fit the pool under %v: %w", what, to, file.ErrNoSpace)
	}
	return nil
}

// widening sums the changes of policy that no pass has begun to apply.
type widening struct {
	mu     sync.Mutex
	demand space.Demand
}

// add takes one more change, if the pool has room for them all.
func (w *widening) add(p *Pool, change *space.Demand) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	devices, supply, demand := p.rearranged(p.view.Load())
	before := demand.Plus(&w.demand)
	after := before.Plus(change)
	if supply.Lacks(devices, &after) > supply.Lacks(devices, &before) {
		return false
	}
	w.demand = w.demand.Plus(change)
	return true
}

func (w *widening) reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.demand = space.Demand{}
}

func (b *bill) slack() space.Slack {
	switch {
	case b.grows:
	case b.frees && b.fresh <= 2: // a truncation clears the end of a block, or two
		return space.Freeing
	case b.fresh == 0 && !b.creates && b.attrBytes <= 256:
		return space.Neutral
	}
	return space.Growing
}
