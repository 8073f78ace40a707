package devset

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
	"loris/logical/internal/speed"
	"loris/physical"
)

// View shows the devices as they were at one moment. It never changes.
type View struct {
	All      chunk.Devices
	Readable chunk.Devices // online, or broken and present
	Online   chunk.Devices
	Staying  chunk.Devices // not being evacuated, whether or not they are here
	Usable   chunk.Devices // online and staying: these take new data
	Replaced chunk.Devices // online, and being copied to their replacements
	SSDs     chunk.Devices // by their acting class
	Remote   chunk.Devices

	devices [chunk.MaxDevices]*DeviceView
}

// DeviceView is one device in a view.
type DeviceView struct {
	record.Device
	Observation
	Tier  speed.Tier
	State State
	// Usage counts deferred frees as freed. It is zero for a device that cannot be read.
	Usage  physical.Usage
	Member physical.Member // nil while it is away
	// Module is nil if the device cannot be read. Only its reading methods may be used.
	Module physical.Module
	// Kept is why its last evacuation was called off, if it was since the pool was opened.
	Kept error

	health *health
}

// NewView returns the view of some devices.
func NewView(devices []DeviceView) *View {
	v := new(View)
	for i := range devices {
		d := &devices[i]
		set := d.Number.Set()
		v.devices[d.Number] = d
		v.All |= set
		if d.health == nil {
			d.health = new(health)
		}
		if o := d.health.observed.Load(); o != nil {
			d.Observation = *o
		}
		if !d.Evacuating {
			v.Staying |= set
		}
		if d.Module != nil {
			v.Readable |= set
		}
		if d.State == Online {
			v.Online |= set
		}
	}
	setTiers(devices)
	v.Usable = v.Online & v.Staying
	v.Replaced = v.Online & v.Where(func(d *DeviceView) bool { return d.Replacements != 0 })
	v.SSDs = v.Where(func(d *DeviceView) bool {
		class, _ := d.Acting()
		return class == physical.SSD
	})
	v.Remote = v.Where(func(d *DeviceView) bool { return d.Class == physical.Remote })
	return v
}

// Device returns a device, or nil if the pool has none of that number.
func (v *View) Device(n chunk.Device) *DeviceView { return v.devices[n] }

// Complete reports whether every device is online.
func (v *View) Complete() bool { return v.Online == v.All }

// Without returns the view as it would be if some devices were being evacuated.
func (v *View) Without(set chunk.Devices) *View {
	without := *v
	without.Staying &^= set
	without.Usable &^= set
	return &without
}

// Where returns the devices that match.
func (v *View) Where(match func(*DeviceView) bool) (set chunk.Devices) {
	for n := range v.All.All() {
		if match(v.devices[n]) {
			set |= n.Set()
		}
	}
	return set
}

// Tier returns the devices that a policy's tier names.
func (v *View) Tier(tier string) chunk.Devices {
	if tier == file.TierAuto {
		return 0
	}
	return v.Where(func(d *DeviceView) bool { return strings.EqualFold(d.Name, tier) || d.Class.String() == tier })
}

// Names returns the names of a set of devices, with commas between.
func (v *View) Names(set chunk.Devices) string {
	var names []string
	for n := range (set & v.All).All() {
		names = append(names, v.devices[n].Name)
	}
	return strings.Join(names, ",")
}

// Named returns the device with a name.
func (v *View) Named(name string) (*DeviceView, error) {
	i := slices.IndexFunc(v.devices[:], func(d *DeviceView) bool { return d != nil && strings.EqualFold(d.Name, strings.TrimSpace(name)) })
	if i < 0 {
		return nil, fmt.Errorf("%w: the pool has no device %q; it has %s", file.ErrInvalid, name, v.Names(v.All))
	}
	return v.devices[i], nil
}

// Has reports whether a device of another view is still in the pool.
func (v *View) Has(d *DeviceView) bool { return v.All.Has(d.Number) && v.devices[d.Number].ID == d.ID }

// Fail notes that the device could not be written to, if err is not nil. The next Tx
// faults it.
func (d *DeviceView) Fail(err error) { d.health.fail(err) }

// Failed reports whether the device has failed, even since the view was made.
func (d *DeviceView) Failed() bool { return d.health.failed() }

// Errors returns the present counts of the device's errors.
func (d *DeviceView) Errors() (read, write, checksum int64) { return d.health.errorCounts() }

// Meters returns the device's meters.
func (d *DeviceView) Meters() *Meters { return &d.health.meters }

// WriteLog stores blocks of the intent log durably, or notes the failure.
func (d *DeviceView) WriteLog(at file.Block, blocks [][]byte) {
	defer d.health.meters.Logged.Since(time.Now(), filled(blocks))
	d.Fail(d.Member.WriteLog(at, blocks))
}

// Together runs work for each of a set of devices at once, and waits for it.
func Together(among chunk.Devices, work func(chunk.Device)) {
	var wg sync.WaitGroup
	left := among.Count()
	for n := range among.All() {
		left--
		if left == 0 {
			work(n)
		} else {
			wg.Go(func() { work(n) })
		}
	}
	wg.Wait()
}

// filled returns the bytes of the blocks that are not nil.
func filled(blocks [][]byte) (bytes int64) {
	for _, b := range blocks {
		bytes += int64(len(b))
	}
	return bytes
}
