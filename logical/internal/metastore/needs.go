package metastore

import (
	"cmp"
	"slices"
	"sync"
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
func (n Need) Holders(v *devset.View) chunk.Devices {
	return withReplaced(v, n.holdersAmong(fastestFirst(v)))
}

// withReplaced adds to a set of nothing but new replacements the devices that those
// replace. Otherwise the death of one new disk would take all of the metadata.
func withReplaced(v *devset.View, set chunk.Devices) chunk.Devices {
	var replaced, replacements chunk.Devices
	for n := range v.Replaced.All() {
		if d := v.Device(n); d.Replacements&set != 0 && !d.Failed() {
			replaced, replacements = replaced|n.Set(), replacements|d.Replacements
		}
	}
	if set&^replacements != 0 {
		return set
	}
	return set | replaced
}

// Required returns how many copies the safest policy needs, as far as there are devices.
func (n Need) Required(v *devset.View) int {
	return max(1, min(n.Reliance.Copies, n.holdersAmong(fastestFirst(v)).Count()))
}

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
	now      atomic.Pointer[Status] // as last published
	durable  atomic.Pointer[Status] // as last recorded

	mu      sync.Mutex // held while wanted changes
	watches []*Watch
}

// Status is the state of the metadata.
type Status struct {
	record.Metadata
	Twins bool // the pool's format allows them
	// Everywhere are devices that every page is known to have been written to.
	Everywhere chunk.Devices
	// attempted is the need that the last pass over the index was for.
	attempted Need
}

// Published returns the state of the metadata after the last Tx.
func (n *Needs) Published() *Status { return n.now.Load() }

// ReadableOn reports whether every page is sure to be on one of some devices.
func (n *Needs) ReadableOn(devices chunk.Devices) bool {
	s, v := n.Published(), n.devices.View()
	sure := devices & v.Where(func(d *devset.DeviceView) bool { return d.Doubt.Empty() })
	return s.Everywhere&sure != 0 || (v.All&^devices).Count() < s.Achieved
}

// Protect sees to it that the metadata will be as safe as a file with a policy.
func (n *Needs) Protect(policy file.Policy) {
	need := needFor(n.devices.View(), policy)
	if need == leastNeed() { // as for all operations that set no policy
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, w := range n.watches {
		w.need = w.need.atLeast(need)
	}
	if want := n.Wanted().atLeast(need); want != n.Wanted() {
		n.wanted.Store(&want)
		n.notifier.Work.Send()
	}
}

// needFor returns the need of a policy that has its defaults.
func needFor(v *devset.View, policy file.Policy) Need {
	copies := int(policy.RAID.Spare) + 1
	pinned := copies > 1 && (policy.Tier == physical.Remote.String() || v.Remote != 0 && v.Tier(policy.Tier)&v.Remote != 0)
	return Need{max(minCopies, copies), record.Reliance{Copies: copies, Pinned: pinned}}
}

// atLeast returns what either need asks for.
func (n Need) atLeast(other Need) Need {
	return Need{
		max(n.Copies, other.Copies),
		record.Reliance{Copies: max(n.Reliance.Copies, other.Reliance.Copies), Pinned: n.Reliance.Pinned || other.Reliance.Pinned},
	}
}

// Wanted returns what policies ask of the metadata.
func (n *Needs) Wanted() Need { return *n.wanted.Load() }

// Short reports whether some page has fewer copies than the safest policy needs.
func (n *Needs) Short() bool { return n.short(n.now.Load()) }

func (n *Needs) short(s *Status) bool {
	want, v := n.wanted.Load(), n.devices.View()
	have := NeedOf(&s.Metadata)
	return s.Achieved < want.Required(v) || have.atLeast(*want).Reliance != s.Reliance && v.Remote != 0
}

// Raised reports whether a policy calls for more than any pass has tried to give.
func (n *Needs) Raised() bool { return n.raised(n.now.Load()) }

// RaisedDurably is Raised as of the last checkpoint.
func (n *Needs) RaisedDurably() bool { return n.raised(n.durable.Load()) }

func (n *Needs) raised(s *Status) bool { return *n.wanted.Load() != s.attempted && n.short(s) }

// Misplaced reports whether a [Spread] may have something to do.
func (n *Needs) Misplaced() bool { return n.Published().Scattered || n.Short() }
