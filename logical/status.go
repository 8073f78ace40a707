package logical

import (
	"loris/file"
	"loris/logical/internal/cell"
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
	Leaving          bool // it is being emptied, and takes no new data

	ReadErrors, WriteErrors, ChecksumErrors int64
}

// Label returns the label of one of the pool's members, for its ID and name.
func (p *Pool) Label() physical.Label { return p.label }

// Generation returns that of the last checkpoint.
func (p *Pool) Generation() Generation { return Generation(p.view.Load().Changed) }

// Requests counts the reads and operations so far, for background work to yield to.
func (p *Pool) Requests() uint64 { return p.requests.Load() }

// Devices describes the devices as of the cache's last drain.
func (p *Pool) Devices() (devices []Device) {
	v := p.view.Load()
	for _, d := range v.Devices {
		n := d.Number
		state, usage, live := Online, v.usage[n], v.devices[n]
		switch {
		case v.live.Has(n):
		case d.Broken:
			state = Broken
		case live.faulted.Load():
			state = Faulted
		default:
			state = Missing
		}
		if state != Online {
			usage = physical.Usage{Size: d.Size, Used: v.Totals.Held[n]}
		}
		devices = append(devices, Device{
			Name: DeviceName(d.Name), ID: d.ID, State: state, Class: d.Class, Layout: d.Layout, Speeds: d.Speeds,
			Size: usage.Size.Bytes(), Used: usage.Used.Bytes(), Free: max(0, usage.Size-usage.Used).Bytes(),
			Metadata: v.Holders.Has(n), Leaving: d.Leaving,
			ReadErrors: live.readErrors.Load(), WriteErrors: live.writeErrors.Load(), ChecksumErrors: live.checksumErrors.Load(),
		})
	}
	return devices
}

// Health describes what is amiss with a pool.
type Health struct {
	// Degraded says that a device is not online, or that data lacks redundancy.
	Degraded bool
	// Weak is the number of mebibytes, whole or in part, that wait for their
	// redundancy. It leaves out those whose pieces are intact on a device that is away.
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
	v := p.view.Load()
	h := Health{Degraded: v.live != v.all || v.Totals.Weak > 0 || p.chores.exposed.Load(), Weak: v.Totals.Weak, Stalled: p.stalled()}
	if stopped := p.stopped.Load(); stopped != nil {
		h.Degraded, h.Stopped = true, *stopped
	}
	return h
}

// Health describes what is amiss with the pool.
func (p *Pool) Health() (h Health, err error) {
	h = p.Condition()
	err = p.index.Pending(file.ID{}, func(file.ID) error {
		if h.Pending++; h.Pending == 1000 {
			return index.Stop
		}
		return nil
	})
	return h, err
}

func (p *Pool) stalled() error {
	if err := p.chores.stalled.Load(); err != nil {
		return *err
	}
	return nil
}

// LostFiles returns the first limit files that have data which cannot be read:
// its devices are away, or all its copies were found damaged.
func (p *Pool) LostFiles(limit int) (ids []file.ID, err error) {
	v := p.view.Load()
	if v.live == v.all && v.Totals.Weak == 0 {
		return nil, nil
	}
	err = p.filesWith(func(pl *cell.Placement) cell.Bits {
		return pl.Lost.Or(pl.Unreadable(v.live))
	}, func(id file.ID) error {
		if len(ids) >= limit {
			return index.Stop
		}
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// filesWith visits the files that need some of the stored blocks that match picks
// from a placement. For blocks that only snapshots hold, that is the oldest one's file.
func (p *Pool) filesWith(match func(*cell.Placement) cell.Bits, visit func(file.ID) error) error {
	var last file.ID
	var stopped bool
	catalog, seen := p.index.Catalog(), map[file.ID]bool{} // for the snapshots of the last file
	consider := func(owner, id file.ID, l index.Layer) error {
		if owner != last {
			clear(seen)
		}
		if last = owner; seen[id] || id.Volume == 0 || catalog.Volumes[id.Volume].Dying {
			return nil
		}
		pl, err := p.index.Placement(l.Placement)
		if pl == nil || match(pl).And(pl.Stored(l.Source())).Empty() {
			return err
		}
		seen[id], err = true, visit(id)
		stopped = err != nil
		return err
	}
	err := p.index.AllRanges(index.Spot{}, func(id file.ID, r index.Range) (err error) {
		for i := 0; i < len(r.Layers) && err == nil; i++ {
			err = consider(id, id, r.Layers[i])
		}
		return err
	})
	if err != nil || stopped {
		return err
	}
	return p.index.AllGraves(func(g index.Grave) error {
		_, l, ok, err := g.Layer()
		if !ok {
			return err
		}
		owner := g.File()
		return consider(owner, file.ID{Volume: catalog.Holder(owner.Volume, g.Birth(), g.Death), Number: owner.Number}, l)
	})
}
