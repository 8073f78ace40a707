package logical

import (
	"cmp"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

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
	if devices, supply, demand := p.ledger.Rearranged(); devices == v.all {
		return devices, supply, demand
	}
	return p.available(v)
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
	if free = max(free, supply.Rows(devices, demand, raid.Width())); v.live == v.all {
		free = min(free, total)
	}
	total = max(total, free) // with a device away, data gets fewer copies
	bytes := func(rows file.Block) int64 { return (space.Yield(rows) * file.Block(raid.Data)).Bytes() }
	room := file.Space{Total: bytes(total), Free: bytes(free)}
	if limited := v.catalog.Volumes[cmp.Or(v.catalog.Snapshots[volume].Of, volume)]; limited.Quota > 0 {
		room = file.Space{Total: min(room.Total, limited.Quota), Free: min(room.Free, max(0, p.quotas.left(limited)).Bytes())}
	}
	return room, nil
}

// withSlack returns a supply with part of some devices' reserves.
func (v *view) withSlack(supply *space.Supply, among cell.Devices, slack space.Slack) *space.Supply {
	more := *supply
	for n := range (among & v.usable).All() {
		u := v.usage[n]
		more[n] += max(0, u.Room-(u.Size-u.Used-u.Waiting)) * file.Block(slack) / file.Block(space.Any)
	}
	return &more
}
