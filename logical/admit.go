package logical

import (
	"cmp"
	"errors"
	"fmt"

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
	fresh, rewritten := c.Span.Len(), file.Block(0)
	if b.exact {
		err = b.pool.index.Ranges(c.File, c.Span, func(r index.Range) error {
			within := r.Cell.Within(c.Span)
			fresh -= r.Promised.And(within).Count()
			pl, err := b.pool.index.PlacementOf(r)
			if pl != nil {
				data := pl.Data.And(within).Minus(r.Promised).Count()
				fresh, rewritten = fresh-data, rewritten+data
			}
			if errors.Is(err, index.ErrDangling) {
				return nil // it is being deleted
			}
			return err
		})
	}
	if c.Kind == file.Reserve {
		rewritten = 0
	}
	b.width, b.fresh = raid.Width(), b.fresh+fresh
	// While devices are away, the shards of a row share those that are left.
	crowding := (file.Block(raid.Data) + file.Block(b.view.usable.Count()) - 1) / file.Block(max(1, b.view.usable.Count()))
	b.demand[b.width] += rowsFor(raid, policy.Stripe, fresh+rewritten) * max(1, crowding)
	return err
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
	devices, supply, demand := b.pool.rearranged(b.view)
	before := supply.Lacks(devices, &demand)
	demand[from.Width()] -= rowsFor(from, 0, f.Blocks+f.Reserved)
	demand[to.Width()] += rowsFor(to, 0, f.Blocks+f.Reserved)
	if supply.Lacks(devices, &demand) > before {
		return fmt.Errorf("the file does not fit the pool under %v: %w", to, file.ErrNoSpace)
	}
	return nil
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

// available returns what the devices have once all that waits is released.
func (p *Pool) available(v *view) (cell.Devices, space.Supply, space.Demand) {
	devices, supply, demand := p.ledger.State(space.Growing)
	for n := range devices.All() {
		supply[n] += v.usage[n].Waiting
	}
	return devices, supply, demand
}

// rearranged is available as if all data had yet to be placed: what rebalancing
// can achieve. That does not run while a device is away.
func (p *Pool) rearranged(v *view) (cell.Devices, space.Supply, space.Demand) {
	devices, supply, demand := p.available(v)
	if devices == v.all {
		for n := range devices.All() {
			supply[n] += v.Totals.Held[n]
		}
		for width := 1; width < len(demand); width++ {
			demand[width] += v.Totals.Stored[width] / file.Block(width)
		}
	}
	return devices, supply, demand
}

// Space implements [file.Stack].
func (p *Pool) Space(volume file.VolumeID, policy file.Policy) (file.Space, error) {
	v := p.view.Load()
	raid := v.demandOf(v.withDefaults(volume, policy).RAID)
	var sizes space.Supply
	for i := range v.Devices {
		sizes[v.Devices[i].Number] = v.Devices[i].Size
	}
	total := sizes.Rows(v.staying, space.Demand{}, raid.Width())
	devices, supply, demand := p.available(v)
	free := supply.Rows(devices, demand, raid.Width())
	devices, supply, demand = p.rearranged(v)
	free = min(total, max(free, supply.Rows(devices, demand, raid.Width())))
	bytes := func(rows file.Block) int64 { return (space.Yield(rows) * file.Block(raid.Data)).Bytes() }
	return file.Space{Total: bytes(total), Free: bytes(free)}, nil
}
