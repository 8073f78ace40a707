package devset

import (
	"errors"
	"iter"
	"log/slog"
	"sync/atomic"

	"loris/internal/lib/limits"
	"loris/logical/internal/chunk"
	"loris/logical/internal/notify"
	"loris/logical/internal/record"
	"loris/logical/internal/settings"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// One module may cache only a quarter of what modules usually have together. They share
// all memory beyond that.
const usualModulesMemory = 64 << 20

// Config is what all parts of an open pool are given.
type Config struct {
	Pool     physical.Label // of one member, for the pool's ID and name
	ReadOnly bool
	Limits   limits.Limits
	Log      *slog.Logger
	Notifier *notify.Notifier
	Codec    *stripe.Codec
	Settings *settings.Current
	// ModulesMemory is what all modules may cache together.
	ModulesMemory int64
}

// Set holds a pool's devices. One goroutine at a time may use it.
type Set struct {
	*Reader
	devices  [chunk.MaxDevices]*device
	changes  atomic.Uint64
	roused   bool              // see Rouse
	beyond   chunk.Devices     // that are out of reach
	reserved map[chunk.ID]bool // for placements that are written ahead
}

// New returns a set without devices.
func New(config Config) *Set {
	s := &Set{Reader: &Reader{config: config}}
	s.Publish()
	return s
}

// Changes returns a count that rises with everything that a checkpoint should record.
func (s *Set) Changes() uint64 { return s.changes.Load() }

// changed follows a change to what the record says of a device.
func (s *Set) changed() {
	s.changes.Add(1)
	s.Publish()
}

// Publish shows readers the devices as they are now.
func (s *Set) Publish() {
	views := make([]DeviceView, 0, s.count())
	for d := range s.each(chunk.AllDevices) {
		view := DeviceView{Device: d.Device, State: d.state, Member: d.member, Module: d.module, Kept: d.kept, health: d.health}
		if d.module != nil {
			view.Usage = d.usage()
		}
		views = append(views, view)
	}
	s.view.Store(NewView(views))
}

// Describe returns the devices as the next record should have them.
func (s *Set) Describe() (described []record.Device) {
	for d := range s.each(chunk.AllDevices) {
		described = append(described, d.described())
	}
	return described
}

// Close releases the devices.
func (s *Set) Close() (err error) {
	for d := range s.each(chunk.AllDevices) {
		if d.member != nil {
			err = errors.Join(err, d.member.Close())
			d.member = nil
		}
	}
	return err
}

func (s *Set) each(among chunk.Devices) iter.Seq[*device] {
	return func(yield func(*device) bool) {
		for n, d := range &s.devices {
			if d != nil && among.Has(chunk.Device(n)) && !yield(d) {
				return
			}
		}
	}
}

func (s *Set) count() (n int) {
	for range s.each(chunk.AllDevices) {
		n++
	}
	return n
}

// openModule opens a device's module at its last committed root. The modules of so
// many devices share the memory.
func (s *Set) openModule(d *device, devices int) error {
	name, usual := d.Name, min(s.config.ModulesMemory, usualModulesMemory)
	module, err := d.member.Module(d.Root, physical.Options{
		ReadOnly: s.config.ReadOnly || d.Broken,
		Seeks:    d.Class == physical.HDD,
		Memory:   min(usualModulesMemory/4, usual/int64(devices)) + (s.config.ModulesMemory-usual)/int64(devices),
		Damaged:  func(cause error) { s.countBadRead(name, d.health, 1, cause) },
	})
	d.module, d.queue = nil, newQueue()
	if err == nil {
		d.module = module
	}
	return err
}
