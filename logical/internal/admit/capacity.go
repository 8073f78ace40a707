package admit

import (
	"cmp"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
)

// available is the ledger's state once all that waits has been released, and the cached
// copies have been dropped.
func (c *Controller) available() (chunk.Devices, space.Supply, space.Demand) {
	v, totals := c.devices.View(), c.index.Totals()
	devices, supply, demand := c.Ledger.State(space.Growing)
	for n := range (devices & v.All).All() {
		supply[n] += v.Device(n).Usage.Waiting + space.CachedCost(totals.Cached[n])
	}
	return devices, supply, demand
}

// Available returns what the devices have free once all that waits has been released, and
// the cached copies have been dropped.
func (c *Controller) Available() space.Supply {
	_, supply, _ := c.available()
	return supply
}

// rearranged is available as if all data had yet to be placed: what rebalancing
// can achieve. That does not run while a device is away.
func (c *Controller) rearranged() (chunk.Devices, space.Supply, space.Demand) {
	if devices, supply, demand := c.Ledger.Rearranged(); devices == c.devices.View().All {
		return devices, supply, demand
	}
	return c.available()
}

// rows returns how many more rows of a width fit now, and how many after rebalancing.
func (c *Controller) rows(width int) (now, possible file.Block) {
	devices, supply, demand := c.available()
	now = supply.Rows(devices, demand, width)
	devices, supply, demand = c.rearranged()
	return now, max(now, supply.Rows(devices, demand, width))
}

// Space measures the room for files with a policy.
func (c *Controller) Space(volume file.VolumeID, policy file.Policy) file.Space {
	v, catalog := c.devices.View(), c.index.Catalog()
	raid := placer.Counted(v, catalog.WithDefaults(volume, policy).RAID)
	var sizes space.Supply
	for n := range v.All.All() {
		sizes[n] = v.Device(n).Size
	}
	total := sizes.Rows(v.Staying, space.Demand{}, raid.Width())
	_, free := c.rows(raid.Width())
	if v.Complete() {
		free = min(free, total)
	}
	total = max(total, free) // with a device away, data gets fewer copies
	bytes := func(rows file.Block) int64 { return (space.Yield(rows) * file.Block(raid.Data)).Bytes() }
	room := file.Space{Total: bytes(total), Free: bytes(free)}
	if limited := catalog.Volumes[cmp.Or(catalog.Snapshots[volume].Of, volume)]; limited.Quota > 0 {
		room = file.Space{Total: min(room.Total, limited.Quota), Free: min(room.Free, max(0, c.quotas.left(limited)).Bytes())}
	}
	return room
}

// ampleRows is more than one write asks for.
const ampleRows = 16 * chunk.Blocks

// Remedies says what may help the last operation that was refused for lack of space.
type Remedies struct {
	Rebalance bool // moving data between devices
	Retry     bool // trying again, provided that something has been freed
}

// Refused reports whether the last operation that was refused lacked space, and not quota.
func (c *Controller) Refused() bool { return c.refused.Load() != nil }

// Remedies looks at the last refusal.
func (c *Controller) Remedies() Remedies {
	want := c.refused.Load()
	if want == nil {
		return Remedies{}
	}
	now, possible := c.rows(want.width)
	// Where a remote device has room for the data, it was the index that had none.
	if v := c.devices.View(); v.Usable&v.Remote != 0 && now >= want.rows+ampleRows {
		want = &shortfall{c.copies(), 1}
		now, possible = c.rows(want.width)
	}
	return Remedies{
		// Rebalancing starts a little early, or each write near the end would be refused first.
		Rebalance: possible >= max(want.rows, now+chunk.Blocks) && now < want.rows+4*chunk.Blocks,
		// What was freed may go to other writers first, whose reservations are estimates.
		Retry: possible >= want.rows || c.Ledger.Pending() && want.rows <= ampleRows,
	}
}

// Lacking returns how many more blocks the usable devices of a view would need in
// order to hold all data and metadata. It reads the placements only if there is no tally,
// or if stripes have to be narrowed and may not fit then.
func (c *Controller) Lacking(v *devset.View) (file.Block, error) {
	if tally := c.index.Totals().Tally; tally != nil {
		demand, exact := narrowedDemand(v, tally)
		if lack := c.lacking(v, demand); exact || lack == 0 {
			return lack, nil
		}
	}
	var demand space.Demand
	err := c.index.Lenient().Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		raid := placer.Narrowed(v, pl.Coding).RAID
		demand[raid.Width()] += (pl.Data.Count() + file.Block(raid.Data) - 1) / file.Block(raid.Data)
		return nil
	})
	return c.lacking(v, demand), err
}

// narrowedDemand returns the most rows that all data takes on the devices that stay.
func narrowedDemand(v *devset.View, tally *index.Tally) (demand space.Demand, exact bool) {
	exact = true
	for raid, amount := range tally.Levels() {
		narrow := placer.Narrowed(v, chunk.NewCoding(raid, 1)).RAID
		if data := file.Block(narrow.Data); narrow != raid {
			amount.Rows, exact = (amount.Blocks+file.Block(amount.Placements)*(data-1))/data, false
		}
		demand[narrow.Width()] += amount.Rows
	}
	return demand, exact
}

func (c *Controller) lacking(v *devset.View, data space.Demand) file.Block {
	totals, supply := c.index.Totals(), c.Available()
	demand := preallocated(totals).Plus(&data)
	for n := range v.Usable.All() {
		// Admission's share for checksums would refuse a device of the very same size.
		free := max(0, supply[n])
		supply[n] = free - free/256 + totals.Held[n]
	}
	c.withIndex(v, c.copies(), &supply, &demand)
	return supply.Lacks(v.Usable, &demand)
}
