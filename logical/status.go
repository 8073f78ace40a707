package logical

import (
	"time"

	"loris/file"
	"loris/internal/lib/meter"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
	"loris/physical"
)

// State is the condition of a device.
type State string

// The states.
const (
	Online  State = "online"
	Missing State = "missing" // it was not there when the pool was opened
	Faulted State = "faulted" // it failed, and is no longer used
	Broken  State = "broken"  // its own records are lost; a scrub rebuilds it
)

// Device describes a device of a pool. Sizes are bytes, and Used and Free leave
// out what waits to be released.
type Device struct {
	Name             DeviceName
	ID               physical.DeviceID
	State            State
	Class            physical.Class
	Layout           string
	Speeds           physical.Speeds
	Size, Used, Free int64
	Cached           int64 // in cached copies, whose space counts as free
	Metadata         bool  // it holds the record, the intent log and, room allowing, the index
	Leaving          bool  // evacuating: it is being emptied, and takes no new data
	// FormerName is the name that it had, if that has gone to its replacement.
	FormerName DeviceName

	// Tier is its place among the pool's devices, by their Speeds; the fastest have 0. Probed says that
	// those follow what it shows, and were not stated. Shown are the speeds of its last test, if
	// they were far from those that it was given, and Quicker says on which side.
	Tier    int
	Probed  bool
	Shown   physical.Speeds
	Quicker bool
	// Flash says that it has the speeds of an SSD, so that it takes cached copies.
	Flash bool

	ReadErrors, WriteErrors, ChecksumErrors int64

	// Latency is what a small read has taken lately. Slow says that the device has been far
	// slower than its Speeds in several tests, so that reads avoid it.
	Latency time.Duration
	Slow    bool
	// Waiting is how long a late request has gone unanswered. Needed says that this is past
	// the timeout, but the pool cannot do without the device.
	Waiting time.Duration
	Needed  bool
	// Abandoned is why a faulted device was given up, if it was not for an error: it timed out,
	// was unplugged, or was taken offline. Stuck says that it has yet to answer a request from
	// before, and cannot rejoin until it has.
	Abandoned string
	Stuck     bool
}

// Label returns the label of one of the pool's members, for its ID and name.
func (p *Pool) Label() physical.Label { return p.txn.Pool }

// Generation returns that of the last checkpoint.
func (p *Pool) Generation() Generation { return Generation(p.txn.Status().Changed) }

// Requests counts the reads and operations so far, for background work to yield to.
func (p *Pool) Requests() uint64 { return p.mover.Requests() }

// Devices describes the devices as of the cache's last drain.
func (p *Pool) Devices() (devices []Device) {
	v := p.txn.Devices.View()
	for n := range v.All.All() {
		d := v.Device(n)
		usage := d.Usage
		if !v.Online.Has(n) {
			usage = physical.Usage{Size: d.Size, Used: p.txn.Index.Totals().Held[n]}
		}
		cached := p.txn.Index.Totals().Cached[n]
		if v.Online.Has(n) {
			usage.Used = max(0, usage.Used-space.CachedCost(cached))
		}
		described := Device{
			Cached: cached.Bytes(),
			Name:   DeviceName(d.Name), ID: d.ID, State: State(d.State.String()), Class: d.Class, Layout: d.Layout,
			Size: usage.Size.Bytes(), Used: usage.Used.Bytes(), Free: max(0, usage.Size-usage.Used).Bytes(),
			Metadata: p.txn.Status().Holders.Has(n), Leaving: d.Evacuating, FormerName: DeviceName(d.FormerName()),
		}
		_, described.Speeds = d.Acting()
		described.Tier, described.Probed, described.Shown = int(d.Tier), d.Follows, d.Shown
		described.Quicker, described.Flash = d.Quickened(), v.SSDs.Has(n)
		described.ReadErrors, described.WriteErrors, described.ChecksumErrors = d.Errors()
		p.describeAnswers(d, &described)
		devices = append(devices, described)
	}
	return devices
}

// Traffic is what the pool has asked of a device's module since it was opened. It
// leaves out the module's own records and cleaning.
type Traffic struct {
	Device                         DeviceName
	Reads, Writes, Commits, Logged meter.Reading
	// Span is how long those have counted.
	Span time.Duration
	// Idle is the time since the device had a request of any kind, or negative if that is not known.
	Idle time.Duration
}

// Traffic does no I/O, and waits for none.
func (p *Pool) Traffic() (all []Traffic) {
	v := p.txn.Devices.View()
	for n := range v.All.All() {
		d := v.Device(n)
		m := d.Meters()
		idle, known := d.Idle()
		if !known {
			idle = -1
		}
		all = append(all, Traffic{DeviceName(d.Name), m.Reads.Read(), m.Writes.Read(), m.Commits.Read(), m.Logged.Read(), time.Since(m.Started), idle})
	}
	return all
}

// Health describes what is amiss with a pool.
type Health struct {
	// Degraded says that a device is not online, or that data or metadata lacks
	// redundancy or is damaged.
	Degraded bool
	// Weak counts the degraded chunks: the mebibytes, whole or in part, that wait for
	// their redundancy. It leaves out those whose pieces are intact on a device that is away.
	Weak int64
	// Pending is the number of files whose data has yet to follow their policy,
	// counted up to a thousand.
	Pending int
	// Exposed says that one of those has less redundancy than its policy.
	Exposed bool
	// MetadataShort says that some metadata has fewer copies than the safest policy needs.
	MetadataShort bool
	// MetadataLost says that part of the index cannot be read. The files in it cannot be
	// read or changed until its devices return or the pool is repaired.
	MetadataLost bool
	// LogLost says that part of the intent log could not be replayed after a crash. It
	// stays set until the pool is repaired.
	LogLost bool
	// Stalled is why the last pass of background work left something undone.
	Stalled error
	// Stopped is why the pool no longer writes.
	Stopped error
}

// Condition is [Pool.Health] without I/O. It lacks Pending and LogLost, and learns of a
// policy that is not met only when background work gets to it.
func (p *Pool) Condition() Health { return p.condition(p.scheduler.Exposed()) }

func (p *Pool) condition(exposed bool) Health {
	h := Health{Exposed: exposed, Weak: p.txn.Index.Totals().Degraded, Stalled: p.scheduler.Stalled(), Stopped: p.txn.Stopped()}
	h.MetadataLost = len(p.txn.Index.LostPages()) > 0 || p.txn.Metadata.Published().Achieved == 0
	h.MetadataShort = !h.MetadataLost && p.txn.Metadata.Short()
	v := p.txn.Devices.View()
	h.Degraded = !v.Complete() || v.Unresponsive(p.txn.Settings.Get().Timeout) != 0 ||
		h.Weak > 0 || exposed || h.Stopped != nil || h.MetadataLost || h.MetadataShort
	return h
}

// maxPending is where Health stops counting.
const maxPending = 1000

// Health describes what is amiss with the pool.
func (p *Pool) Health() (h Health, err error) {
	exposed, err := p.scheduler.SurveyExposure()
	if err != nil {
		return h, err
	}
	h = p.condition(exposed)
	h.LogLost = p.txn.Losses.Lists(txn.Unattributed())
	if v := p.txn.Devices.View(); p.txn.Writable() != nil && !h.Degraded && p.txn.Metadata.Published().Scattered {
		// Release 1 may have recorded copies that it had no room for, and no pass will count them now.
		h.MetadataShort = metastore.Census(p.txn.Index, v) < p.txn.Metadata.Wanted().Required(v)
		h.Degraded = h.MetadataShort
	}
	err = p.txn.Index.Lenient().Pending(file.ID{}, func(file.ID) error {
		h.Pending++
		if h.Pending == maxPending {
			return index.Stop
		}
		return nil
	})
	return h, err
}

// LostFiles returns the first limit files that have lost something: their devices are
// away, all copies of their data or metadata were found damaged, valid copies of them
// disagree, or changes to them could not be kept.
func (p *Pool) LostFiles(limit int) (ids []file.ID, err error) { return p.files.Lost(limit) }

// RecordLoss implements [file.LossRecorder]. A pool of format 1 forgets the list when it
// is closed.
func (p *Pool) RecordLoss(id file.ID) { p.txn.Losses.Record(id, index.Dropped) }
