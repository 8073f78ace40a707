package logical

import (
	"strings"

	"loris/file"
	"loris/internal/lib/meter"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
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
	Metadata         bool // it holds the record, the intent log and, room allowing, the index
	Leaving          bool // evacuating: it is being emptied, and takes no new data
	// FormerName is the name that it had, if that has gone to its replacement.
	FormerName DeviceName

	ReadErrors, WriteErrors, ChecksumErrors int64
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
		described := Device{
			Name: DeviceName(d.Name), ID: d.ID, State: State(d.State.String()), Class: d.Class, Layout: d.Layout, Speeds: d.Speeds,
			Size: usage.Size.Bytes(), Used: usage.Used.Bytes(), Free: max(0, usage.Size-usage.Used).Bytes(),
			Metadata: p.txn.Status().Holders.Has(n), Leaving: d.Evacuating,
		}
		if former, renamed := strings.CutSuffix(d.Name, replacedSuffix(d)); renamed {
			described.FormerName = DeviceName(former)
		}
		described.ReadErrors, described.WriteErrors, described.ChecksumErrors = d.Errors()
		devices = append(devices, described)
	}
	return devices
}

// Traffic is what the pool has asked of a device's module since it was opened. It
// leaves out the module's own records and cleaning.
type Traffic struct {
	Device                         DeviceName
	Reads, Writes, Commits, Logged meter.Reading
}

// Traffic does no I/O, and waits for none.
func (p *Pool) Traffic() (all []Traffic) {
	v := p.txn.Devices.View()
	for n := range v.All.All() {
		m := v.Device(n).Meters()
		all = append(all, Traffic{DeviceName(v.Device(n).Name), m.Reads.Read(), m.Writes.Read(), m.Commits.Read(), m.Logged.Read()})
	}
	return all
}

// Health describes what is amiss with a pool.
type Health struct {
	// Degraded says that a device is not online, or that data lacks redundancy.
	Degraded bool
	// Weak counts the degraded chunks: the mebibytes, whole or in part, that wait for
	// their redundancy. It leaves out those whose pieces are intact on a device that is away.
	Weak int64
	// Pending is the number of files whose data has yet to follow their policy,
	// counted up to a thousand.
	Pending int
	// Stalled is why the last pass of background work left something undone.
	Stalled error
	// Stopped is why the pool no longer writes.
	Stopped error
}

// Condition is [Pool.Health] without Pending, and so without I/O.
func (p *Pool) Condition() Health {
	h := Health{Weak: p.txn.Index.Totals().Degraded, Stalled: p.scheduler.Stalled(), Stopped: p.txn.Stopped()}
	h.Degraded = !p.txn.Devices.View().Complete() || h.Weak > 0 || p.scheduler.Exposed() || h.Stopped != nil
	return h
}

// maxPending is where Health stops counting.
const maxPending = 1000

// Health describes what is amiss with the pool.
func (p *Pool) Health() (h Health, err error) {
	h = p.Condition()
	err = p.txn.Index.Pending(file.ID{}, func(file.ID) error {
		h.Pending++
		if h.Pending == maxPending {
			return index.Stop
		}
		return nil
	})
	return h, err
}

// LostFiles returns the first limit files that have data which cannot be read:
// its devices are away, or all its copies were found damaged.
func (p *Pool) LostFiles(limit int) (ids []file.ID, err error) {
	v := p.txn.Devices.View()
	if v.Complete() && p.txn.Index.Totals().Degraded == 0 {
		return nil, nil
	}
	unreadable := func(pl *chunk.Placement) chunk.Bits { return pl.Lost.Or(pl.Unreadable(v.Online)) }
	err = p.files.Owners(unreadable, func(id file.ID) error {
		if len(ids) >= limit {
			return index.Stop
		}
		ids = append(ids, id)
		return nil
	})
	return ids, err
}
