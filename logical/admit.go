package logical

import (
	"cmp"
	"errors"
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
	if err := p.writable(); err != nil {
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
	if !p.ledger.Admit(&b.demand, b.churn, b.slack()) {
		width := cmp.Or(b.width, v.Copies)
		p.refused.Store(&shortfall{width, b.demand[width]})
		return fmt.Errorf("pool %s: %w", p.label.PoolName, file.ErrNoSpace)
	}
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
	width     int        // of its data
	fresh     file.Block // blocks that add to a file
	churn     file.Block
	attrBytes int
	safest    file.Policy
	creates   bool
	frees     bool
}

func (b *bill) add(c *file.Change) error {
	if b.churn += 2 * pageBlocks; c.Kind == file.Write {
		b.churn += writeChurn
	}
	switch c.Kind {
	case file.Create:
		b.creates = true
	case file.Delete, file.Punch, file.RemoveAttr:
		b.frees = true
		b.churn += 2 * pageBlocks
		if c.Kind == file.Punch && b.view.live != b.view.all {
			b.addParity(c)
		}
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
	fresh, billed := c.Span.Len(), c.Span.Len()
	if b.exact || c.Kind == file.Write && b.pool.recoding.Load() {
		err = b.pool.index.Ranges(c.File, c.Span, func(r index.Range) error {
			blocks := r.Cell.Within(c.Span)
			pl, err := b.pool.index.PlacementOf(r)
			if b.exact {
				had := r.Promised
				if pl != nil {
					had = had.Or(pl.Data)
				}
				if fresh -= had.And(blocks).Count(); c.Kind == file.Write {
					had = r.Promised
				}
				billed, blocks = billed-had.And(blocks).Count(), blocks.Minus(had)
			}
			if pl != nil && c.Kind == file.Write && !b.view.suits(pl.Coding, policy) {
				billed -= blocks.Count()
				b.addRows(pl.Coding.RAID, pl.Coding.Unit, blocks.Count())
			}
			if errors.Is(err, index.ErrDangling) {
				return nil // it is being deleted
			}
			return err
		})
	}
	b.width, b.fresh = raid.Width(), b.fresh+fresh
	b.addRows(raid, policy.Stripe, billed)
	return err
}

func (b *bill) addRows(raid file.RAID, stripe, blocks file.Block) {
	// While devices are away, the shards of a row share those that are left.
	devices := file.Block(max(1, b.view.usable.Count()))
	b.demand[raid.Width()] += rowsFor(raid, stripe, blocks) * ((file.Block(raid.Data) + devices - 1) / devices)
}

// addParity bills the parity that a punch rewrites in the cells at its ends. While
// a device is away, that may be all that is left of its data.
func (b *bill) addParity(c *file.Change) {
	for _, edge := range []file.Block{c.Span.Start, c.Span.End} {
		if edge%cell.Blocks == 0 {
			continue
		}
		if pl := b.pool.neighbour(c.File, cell.Of(edge)); pl != nil && pl.Coding.HasParity() {
			rows := pl.Shape().Rows(anyShard, cell.Of(edge).Within(c.Span).And(pl.Data))
			b.demand[pl.Coding.RAID.Width()] += space.Cost(rows.Count())
		}
	}
}

// addPolicy refuses a policy that the file's data would have no room under.
func (b *bill) addPolicy(c *file.Change) error {
	next, err := file.DecodePolicy(c.Value)
	if err != nil {
		return err
	}
	if next.RAID.Spare > b.safest.RAID.Spare {
		b.safest = next
	}
	if b.creates {
		return nil
	}
	// Data still in the cache was admitted under the old policy, and would be placed
	// under this one. If that might not fit, Reclaim must place it first.
	if !b.exact {
		devices, supply, demand := b.pool.ledger.State(space.Growing)
		demand[b.view.demandOf(b.view.withDefaults(c.File.Volume, next).RAID).Width()] += b.pool.ledger.Unplaced()
		if supply.Lacks(devices, &demand) > 0 {
			return fmt.Errorf("pool %s: %w", b.pool.label.PoolName, file.ErrNoSpace)
		}
	}
	f, err := b.pool.index.File(c.File)
	if err != nil || f.Blocks+f.Reserved == 0 {
		return nil //nolint:nilerr // A file that is still in the cache has no data here.
	}
	old, err := b.pool.index.Policy(c.File)
	if err != nil {
		return err
	}
	from := b.view.demandOf(b.view.withDefaults(c.File.Volume, old).RAID)
	to := b.view.demandOf(b.view.withDefaults(c.File.Volume, next).RAID)
	var change space.Demand
	change[from.Width()] -= rowsFor(from, 0, f.Blocks+f.Reserved)
	change[to.Width()] += rowsFor(to, 0, f.Blocks+f.Reserved)
	if !b.pool.widening.add(b.pool, &change) {
		return fmt.Errorf("the file does not fit the pool under %v: %w", to, file.ErrNoSpace)
	}
	b.pool.recoding.Store(true)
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
	case b.frees && b.fresh <= 2: // a truncation clears the end of a block, or two
		return space.Freeing
	case b.fresh == 0 && !b.creates && b.attrBytes <= 256:
		return space.Neutral
	}
	return space.Growing
}
