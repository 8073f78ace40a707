package admit

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/space"
)

// writeChurn is the metadata that a write may rewrite beside its file's entry: two
// pages of the index, and two copies of three pages of a module.
const writeChurn = 8 * metastore.PageBlocks

// Controller admits operations.
type Controller struct {
	// Ledger books the space that writes and moves take.
	Ledger space.Ledger

	pool     string
	index    *index.Index
	devices  *devset.Reader
	metadata *metastore.Needs

	quotas      quotas
	conversions conversions
	refused     atomic.Pointer[shortfall]
	deletable   atomic.Uint64 // the bits of the last snapshotShare
}

// shortfall is the rows that the last refused operation asked for.
type shortfall struct {
	width int
	rows  file.Block
}

// New returns a controller that admits nothing until Measure is called.
func New(pool string, x *index.Index, devices *devset.Reader, metadata *metastore.Needs) *Controller {
	return &Controller{pool: pool, index: x, devices: devices, metadata: metadata}
}

func (c *Controller) full() error { return fmt.Errorf("pool %s: %w", c.pool, file.ErrNoSpace) }

func (c *Controller) copies() int { return c.metadata.Published().Copies }

// Measure brings the ledger up to date with what has been published, and with the
// space that the index's unwritten pages will take.
func (c *Controller) Measure(unwritten file.Block) {
	v, totals := c.devices.View(), c.index.Totals()
	m := space.Measures{Devices: v.Usable, Owed: preallocated(totals)}
	for n := range v.Online.All() {
		u, cached := v.Device(n).Usage, space.CachedCost(totals.Cached[n])
		m.Free[n] = min(u.Size-u.Used-u.Waiting, u.Room)
		m.Reserve[n] = u.Room - m.Free[n]
		m.Metadata[n] = max(0, u.Used-totals.Held[n]-cached)
		m.Movable[n] = totals.Held[n] + cached + u.Waiting
	}
	for width := 1; width < len(m.Stored); width++ {
		m.Stored[width] = totals.Stored[width] / file.Block(width)
	}
	m.Pages[c.copies()] = unwritten
	m.Kept[c.copies()] = c.deletionRoom(c.deletableShare(), unwritten)
	c.Ledger.Measure(&m)
}

// preallocated returns the demand of the preallocated holes.
func preallocated(totals *index.Totals) (demand space.Demand) {
	for raid, blocks := range totals.Preallocated {
		demand[raid.Width()] += space.RowsFor(raid, 0, blocks)
	}
	return demand
}

// Claim is what has been set aside for some operations.
type Claim struct {
	space.Share
	// Preallocated says that one operation writes to space which was set aside earlier, and
	// which its share leaves out.
	Preallocated bool
	charged      map[file.VolumeID]file.Block // to quotas
}

// Add adds another claim, or with a sign of -1 subtracts it.
func (c *Claim) Add(other *Claim, sign file.Block) {
	c.Share.Add(&other.Share, sign)
	for volume, blocks := range other.charged {
		if c.charged == nil {
			c.charged = map[file.VolumeID]file.Block{}
		}
		c.charged[volume] += sign * blocks
	}
}

// Cut marks what has been admitted as being placed: the slow lane's claim if that lane is
// to be drained, or else all the rest.
func (c *Controller) Cut(in lane.Lane, slow *Claim) {
	c.Ledger.Cut(in, &slow.Share)
	c.quotas.cut(in, slow.charged)
}

// Placed forgets what a lane's cut has marked. Call Measure first.
func (c *Controller) Placed(in lane.Lane) {
	c.quotas.placed(in)
	c.Ledger.Placed(in)
}

// Operation sets space aside for an operation on a file with a policy. An exact
// admission looks up which blocks have space already. It fills in the operation's claim.
func (c *Controller) Operation(op []file.Change, policy file.Policy, exact bool, claim *Claim) error {
	r := reservation{Controller: c, view: c.devices.View(), catalog: c.index.Catalog(), copies: c.copies(), policy: policy, exact: exact}
	for i := range op {
		if err := r.add(&op[i]); err != nil {
			return err
		}
	}
	r.demand[r.copies] += c.indexGrowth(1 + file.Block(2*r.attrBytes/file.BlockSize))
	if err := r.withinQuota(op); err != nil {
		return err
	}
	claim.Share = space.Share{Demand: r.demand, Churn: c.indexGrowth(r.churn)}
	claim.Preallocated = r.preallocated
	if !c.Ledger.Admit(&claim.Demand, claim.Churn, r.slack()) {
		width := cmp.Or(r.width, r.copies)
		c.refused.Store(&shortfall{width, r.demand[width]})
		return c.full()
	}
	if r.volume.Quota > 0 {
		claim.charged = map[file.VolumeID]file.Block{r.volume.ID: r.charged}
		c.quotas.add(r.volume.ID, r.charged)
	}
	c.metadata.Protect(r.safest)
	return nil
}

// Clone sets the index's space aside for a clone that changes so many extents, and
// adds so many blocks to what a volume uses.
func (c *Controller) Clone(volume index.Volume, extents, growth file.Block) error {
	if growth > 0 && c.quotas.lack(volume, growth) {
		return c.overQuota(volume)
	}
	var demand space.Demand
	copies := c.copies()
	demand[copies] = 1 + 2*extents/extentsPerBlock
	if !c.Ledger.Admit(&demand, writeChurn+demand[copies], space.Growing) {
		c.refused.Store(&shortfall{copies, demand[copies]})
		return c.full()
	}
	return nil
}

// CatalogEntry sets space aside for a new volume or snapshot.
func (c *Controller) CatalogEntry() error {
	var demand space.Demand
	demand[c.copies()] = 1
	if !c.Ledger.Admit(&demand, 4*metastore.PageBlocks, space.Neutral) {
		return c.full()
	}
	return nil
}
