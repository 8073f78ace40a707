package metastore

import (
	"cmp"
	"slices"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/notify"
	"loris/logical/internal/record"
	"loris/physical"
)

// minCopies is what the metadata has even if no policy asks for redundancy.
const minCopies = 2

// Need is what policies ask of the metadata.
type Need struct {
	Copies   int
	Reliance record.Reliance
}

// NeedOf returns the need that a record follows.
func NeedOf(m *record.Metadata) Need { return Need{m.Copies, m.Reliance} }

// Initial returns the metadata of a new pool whose files have a RAID level.
func Initial(raid file.RAID) record.Metadata {
	copies := max(minCopies, int(raid.Spare)+1)
	return record.Metadata{Copies: copies, Achieved: copies, IndexEnd: PageBlocks, Reliance: record.Reliance{Copies: int(raid.Spare) + 1}}
}

// Holders returns the devices for the record, and for the index as far as they have room.
func (n Need) Holders(v *devset.View) chunk.Devices { return n.holdersAmong(fastestFirst(v)) }

// holdersAmong picks from devices that have the fastest first. A remote one counts
// only where a policy counts on it: the local ones are too few for the safest policy,
// or a policy with redundancy is pinned to a remote one.
func (n Need) holdersAmong(devices []*devset.DeviceView) (set chunk.Devices) {
	pinned := n.Reliance.Pinned
	for _, d := range devices {
		switch {
		case d.Class != physical.Remote && set.Count() < n.Copies:
			set |= d.Number.Set()
		case d.Class == physical.Remote && (pinned || set.Count() < n.Reliance.Copies):
			set, pinned = set|d.Number.Set(), false
		}
	}
	return set
}

// fastestFirst returns the devices that can take metadata.
func fastestFirst(v *devset.View) (devices []*devset.DeviceView) {
	working := v.Online &^ v.Where((*devset.DeviceView).Failed)
	for n := range cmp.Or(working&v.Staying, working).All() {
		devices = append(devices, v.Device(n))
	}
	slices.SortStableFunc(devices, func(a, b *devset.DeviceView) int {
		return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(b.Speeds.RandomRead, a.Speeds.RandomRead))
	})
	return devices
}

// Needs weighs what policies ask of the metadata against what it has. It is safe for
// concurrent use.
type Needs struct {
	devices  *devset.Reader
	notifier *notify.Notifier
	wanted   atomic.Pointer[Need]
	now      atomic.Pointer[record.Metadata] // as last published
	durable  atomic.Pointer[record.Metadata] // as last recorded
}

// Published returns the state of the metadata after the last Tx.
func (n *Needs) Published() *record.Metadata { return n.now.Load() }

// Protect sees to it that the metadata will be as safe as a file with a policy.
func (n *Needs) Protect(policy file.Policy) {
	v, copies := n.devices.View(), int(policy.RAID.Spare)+1
	pinned := copies > 1 && (policy.Tier == physical.Remote.String() || v.Remote != 0 && v.Tier(policy.Tier)&v.Remote != 0)
	for {
		have := n.wanted.Load()
		want := Need{max(have.Copies, copies), record.Reliance{Copies: max(have.Reliance.Copies, copies), Pinned: have.Reliance.Pinned || pinned}}
		if want == *have {
			return
		}
		if n.wanted.CompareAndSwap(have, new(want)) {
			n.notifier.Work.Send()
			return
		}
	}
}

// Unmet reports whether a policy calls for more than the metadata has.
func (n *Needs) Unmet() bool { return n.unmetBy(n.now.Load()) }

// UnmetDurably reports whether a policy calls for more than the last checkpoint has.
func (n *Needs) UnmetDurably() bool { return n.unmetBy(n.durable.Load()) }

func (n *Needs) unmetBy(m *record.Metadata) bool {
	want := n.wanted.Load()
	return want.Copies > m.Achieved || want.Reliance != m.Reliance && n.devices.View().Remote != 0
}
