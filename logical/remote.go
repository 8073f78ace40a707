package logical

import (
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/record"
	"loris/logical/internal/space"
	"loris/physical"
)

// remotes returns the devices of the remote class.
func (v *view) remotes() (set cell.Devices) {
	for i := range v.Devices {
		if d := &v.Devices[i]; d.Class == physical.Remote {
			set |= d.Number.Set()
		}
	}
	return set
}

// rely notes how far a policy counts on remote devices.
func (p *Pool) rely(policy file.Policy) {
	v := p.view.Load()
	pinned := policy.RAID.Spare > 0 && (policy.Tier == physical.Remote.String() || v.tier(policy.Tier)&v.remotes() != 0)
	for {
		have := p.reliance.Load()
		want := record.Reliance{Copies: max(have.Copies, int(policy.RAID.Spare)+1), Pinned: have.Pinned || pinned}
		if want == *have {
			return
		}
		if p.reliance.CompareAndSwap(have, &want) {
			break
		}
	}
	if v.remotes() != 0 {
		p.recorded.Store(0) // so that Sync waits for the metadata to follow
		p.chores.call()
	}
}

// reliesMore reports whether policies count on remote devices in a way that the
// writer has yet to hear of.
func (p *Pool) reliesMore() bool {
	v := p.view.Load()
	return *p.reliance.Load() != v.Reliance && v.remotes() != 0
}

// heedPolicies has the next record follow what policies ask of the metadata.
func (p *Pool) heedPolicies() {
	p.state.Copies = int(p.copies.Load())
	if want := *p.reliance.Load(); want != p.state.Reliance {
		before := p.metadataDevices()
		if p.state.Reliance = want; p.metadataDevices() != before {
			p.state.Achieved = 1 // which is fewer than any pool keeps
		}
	}
}

// holdersAmong returns the devices for metadata, out of some with the fastest first.
// A remote one counts only where a policy counts on it: the local ones are too few
// for the safest policy, or a policy with redundancy is pinned to a remote one.
func (p *Pool) holdersAmong(devices []*device) (set cell.Devices) {
	pinned := p.state.Reliance.Pinned
	for _, d := range devices {
		switch {
		case d.Class != physical.Remote && set.Count() < p.state.Copies:
			set |= d.Number.Set()
		case d.Class == physical.Remote && (pinned || set.Count() < p.state.Reliance.Copies):
			set, pinned = set|d.Number.Set(), false
		}
	}
	return set
}

// logDevices returns the devices for the intent log, which is never remote.
func (p *Pool) logDevices() (set cell.Devices) {
	for d := range p.eachDevice(p.metadataDevices()) {
		if d.Class != physical.Remote {
			set |= d.Number.Set()
		}
	}
	return set
}

// outlivesLog reports whether the pool is opened from a remote copy of its last
// checkpoint, with none of the devices that hold the log.
func (p *Pool) outlivesLog() bool {
	present := func(among cell.Devices, is func(*device) bool) bool {
		return slices.ContainsFunc(slices.Collect(p.eachDevice(among)), func(d *device) bool { return d.member != nil && is(d) })
	}
	return !present(p.state.Log.Devices, func(*device) bool { return true }) &&
		present(p.state.Holders, func(d *device) bool { return d.Class == physical.Remote })
}

// expendable reports whether a cell is bulk that was admitted for a remote device
// which has failed since, and that nothing has vouched for. Rather than fill the
// local devices to the brim, it is lost, so that the index and other files go on.
func (b *batch) expendable(w cellWrite, retry bool) bool {
	p, v := b.pool, b.pool.view.Load()
	if v.remotes()&^v.live == 0 || b.replay || b.logged[w.file.id] || w.edit.overwrites ||
		w.old != nil && w.old.Coding.HasParity() || w.edit.written.Count() < cell.Blocks/2 {
		return false
	}
	_, lost := p.unsynced.Load(w.file.id)
	devices, supply, demand := p.ledger.State(space.Neutral)
	var data space.Demand // one copy of each row
	for _, rows := range demand {
		data[1] += rows
	}
	return retry || lost || supply.Lacks(devices, &data) > 0
}

// withHeadroom returns a supply less the last room of each device.
func (v *view) withHeadroom(supply space.Supply) space.Supply {
	for n := range v.usable.All() {
		supply[n] -= min(v.usage[n].Size/headroomShare, stepBlocks)
	}
	return supply
}

// behind returns what really kept an operation out. Where a remote device has room
// for its data, that was the index, whose devices are full.
func (v *view) behind(want *shortfall, devices cell.Devices, supply *space.Supply, demand space.Demand) *shortfall {
	if devices&v.remotes() == 0 || supply.Rows(devices, demand, want.width) < want.rows+stepBlocks {
		return want
	}
	return &shortfall{v.Copies, 1}
}
