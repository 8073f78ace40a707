package admit

import (
	"fmt"
	"sync"

	"loris/file"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
)

// conversions sums the changes of policy that no job has begun to apply.
type conversions struct {
	mu     sync.Mutex
	demand space.Demand
}

// Conversion refuses a change of policy that some data would have no room under,
// beside the changes before it.
func (c *Controller) Conversion(what string, data file.Info, old, next file.Policy) error {
	v := c.devices.View()
	from, to := placer.Counted(v, old.RAID), placer.Counted(v, next.RAID)
	stored, wanted := data.Blocks+data.Reserved-data.Saved, data.Blocks+data.Reserved
	if placer.Compresses(next) {
		wanted = stored
	}
	var change space.Demand
	change[from.Width()] -= space.RowsFor(from, 0, stored)
	change[to.Width()] += space.RowsFor(to, 0, wanted)

	c.conversions.mu.Lock()
	defer c.conversions.mu.Unlock()
	devices, supply, demand := c.rearranged()
	before := demand.Plus(&c.conversions.demand)
	after := before.Plus(&change)
	if supply.Lacks(devices, &after) > supply.Lacks(devices, &before) {
		return fmt.Errorf("%s does not fit the pool under %v: %w", what, to, file.ErrNoSpace)
	}
	c.conversions.demand = c.conversions.demand.Plus(&change)
	return nil
}

// ConversionsBegun says that a job is about to apply the changes of policy so far.
func (c *Controller) ConversionsBegun() {
	c.conversions.mu.Lock()
	defer c.conversions.mu.Unlock()
	c.conversions.demand = space.Demand{}
}
