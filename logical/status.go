package logical

import (
	"errors"
	"fmt"
	"maps"
	"slices"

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

// Health describes what is amiss with the pool.
func (p *Pool) Health() (h Health, err error) {
	v := p.view.Load()
	h = Health{Degraded: v.live != v.all || v.Totals.Weak > 0 || p.chores.exposed.Load(), Weak: v.Totals.Weak, Stalled: p.stalled()}
	if stopped := p.stopped.Load(); stopped != nil {
		h.Degraded, h.Stopped = true, *stopped
	}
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
	err = p.filesWith(func(pl *cell.Placement) bool {
		return !pl.Lost.Empty() || !pl.Unreadable(v.live).Empty()
	}, func(id file.ID) error {
		if len(ids) >= limit {
			return index.Stop
		}
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// filesWith visits the files that have a cell which matches.
func (p *Pool) filesWith(match func(*cell.Placement) bool, visit func(file.ID) error) error {
	var last file.ID
	return p.index.AllRanges(func(id file.ID, r index.Range) error {
		if id == last || !r.Placed {
			return nil
		}
		pl, err := p.index.Placement(r.Placement)
		if pl == nil || !match(pl) {
			return err
		}
		last = id
		return visit(id)
	})
}

// File describes a file as of the cache's last drain.
type File struct {
	file.Info
	Type file.Type
	// Policy has the volume's defaults in place of unset values, and a stated width.
	Policy file.Policy
	// Home is where it was last moved to as a whole.
	Home []DeviceName
	// Pending says that its data has yet to follow its policy.
	Pending bool
}

// Describe describes a file.
func (p *Pool) Describe(id file.ID) (File, error) {
	f, err := p.index.File(id)
	if err != nil {
		return File{}, err
	}
	policy, policyErr := p.index.Policy(id)
	pending, err := p.index.IsPending(id)
	v := p.view.Load()
	policy = v.withDefaults(id.Volume, policy)
	policy.RAID = sized(policy.RAID, v.staying.Count())
	return File{f.Info, f.Type, policy, v.nameList(f.Home), pending}, errors.Join(policyErr, err)
}

// Range is a stretch of a file whose data lies on the same devices.
type Range struct {
	Span file.Span // from its first block of data to its last; it may have holes
	RAID file.RAID
	// Held is the number of blocks on each of its devices.
	Held map[DeviceName]file.Block
	// Whole says that it has all the redundancy of its RAID level, if its devices
	// are there.
	Whole bool
}

// Devices returns the names of the range's devices, in order.
func (r Range) Devices() []DeviceName { return slices.Sorted(maps.Keys(r.Held)) }

// Ranges visits the data in the mebibytes that a span touches, until visit
// returns false.
func (p *Pool) Ranges(id file.ID, span file.Span, visit func(Range) bool) error {
	v := p.view.Load()
	var r Range
	var devices cell.Devices
	var last cell.Index
	err := p.placements(id, span, func(at cell.Index, pl *cell.Placement) error {
		if r.Held != nil && (at != last+1 || pl.Devices() != devices || pl.Coding.RAID != r.RAID || pl.Whole() != r.Whole) {
			more := visit(r)
			if r.Held = nil; !more {
				return index.Stop
			}
		}
		if r.Held == nil {
			r = Range{Span: at.Span(pl.Data.First(), 0), RAID: pl.Coding.RAID, Held: map[DeviceName]file.Block{}, Whole: pl.Whole()}
		}
		r.Span.End, devices, last = at.Block(pl.Data.End()), pl.Devices(), at
		for _, piece := range pl.Pieces {
			if d := v.device(piece.Device); d != nil {
				r.Held[DeviceName(d.Name)] += piece.Rows.Count()
			}
		}
		return nil
	})
	if err == nil && r.Held != nil {
		visit(r)
	}
	return err
}

// SetTypes stores files' active types. Files that are gone are passed over.
func (p *Pool) SetTypes(types map[file.ID]file.Type) error {
	return p.write(func() error {
		if err := p.drain(p.cache, false); err != nil || p.aloof() {
			return err
		}
		for id, t := range types {
			err := p.editFile(id, func(f *index.File) {
				if f.Type != t {
					f.Type = t
					p.soil()
				}
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Settings returns the pool's settings, which mean nothing to the pool itself.
func (p *Pool) Settings() (map[string]string, error) { return p.index.Settings() }

// SetSettings stores settings durably.
func (p *Pool) SetSettings(settings map[string]string) error {
	return p.decide(func() error {
		for name, value := range settings {
			if len(name) > file.MaxKeyLen || len(value) > file.MaxValueLen {
				return fmt.Errorf("the setting %.40s is %w", name, file.ErrTooLarge)
			}
		}
		return nil
	}, func() (err error) {
		for name, value := range settings {
			err = errors.Join(err, p.index.PutSetting(name, value))
		}
		return err
	})
}
