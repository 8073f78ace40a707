package devset

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
	"loris/logical/internal/speed"
	"loris/physical"
)

// Observation is what is known of a device's speeds besides its record. It is stored as a
// setting, which every format has.
type Observation struct {
	// Follows says that its speeds were probed and not stated, so its tier follows what it shows.
	Follows bool `json:"follows,omitempty"`
	// Shown are the speeds of its last test, if those were far from the record's.
	Shown physical.Speeds `json:"shown,omitzero"`
}

// Changed reports whether the device was last found far from the speeds of its record.
func (o Observation) Changed() bool { return o.Shown != physical.Speeds{} }

// Setting returns the name under which a device's observation is stored, and its value, which
// is empty if there is nothing to store.
func (o Observation) Setting(id physical.DeviceID) (name, value string) {
	name = "device." + id.String() + ".speeds"
	if o == (Observation{}) {
		return name, ""
	}
	text, _ := json.Marshal(o) // its numbers are finite
	return name, string(text)
}

// LoadObservations takes the devices' observations from the pool's settings. One that cannot be read is left out.
func (s *Set) LoadObservations(settings map[string]string) {
	for d := range s.each(chunk.AllDevices) {
		var o Observation
		name, _ := o.Setting(d.ID)
		err := json.Unmarshal([]byte(settings[name]), &o)
		if err == nil && (!o.Changed() || record.ValidSpeeds(o.Shown)) {
			d.observed.Store(&o)
		}
	}
	s.Publish()
}

// SetObservation changes a device's observation. The caller stores it.
func (s *Set) SetObservation(n chunk.Device, o Observation) {
	s.devices[n].observed.Store(&o)
	s.devices[n].pulse().curve.Reset()
	s.Publish()
}

// Classify gives a device another class and other speeds.
func (s *Set) Classify(n chunk.Device, class physical.Class, speeds physical.Speeds) {
	s.devices[n].Class, s.devices[n].Speeds = class, speeds
	s.changed()
}

// Acting returns the class and the speeds by which data is placed on the device.
func (d *DeviceView) Acting() (physical.Class, physical.Speeds) {
	if d.Follows && d.Changed() {
		return probe.ClassOf(d.Shown), d.Shown
	}
	return d.Class, d.Speeds
}

// Quickened reports whether the device has changed for the better.
func (d *DeviceView) Quickened() bool {
	return d.Changed() && !d.believed().FarSlower(speed.Stated(d.Speeds))
}

// setTiers gives each device its tier.
func setTiers(devices []DeviceView) {
	rated := make([]speed.Rated, len(devices))
	for i := range devices {
		class, speeds := devices[i].Acting()
		rated[i] = speed.Rated{Class: class, Model: speed.Stated(speeds)}
	}
	for i, tier := range speed.Tiers(rated) {
		devices[i].Tier = tier
	}
}

// believed returns the speed that the device was last found to have.
func (d *DeviceView) believed() speed.Model {
	if d.Changed() {
		return speed.Stated(d.Shown)
	}
	return speed.Stated(d.Speeds)
}

// seekTo returns how far a read begins from the end of the last, as far as the pool can tell.
func (h *health) seekTo(id file.ID, first, blocks file.Block) file.Block {
	last := file.Block(h.lastEnd.Swap(int64(first + blocks)))
	if h.position.Load() != uint64(id.Number) {
		return speed.Far
	}
	return max(first-last, last-first)
}

// The pause after a test of a device's speeds doubles while tests find nothing new.
const shortestReview, longestReview = 2 * time.Second, time.Hour

// Testable reports whether the device's speeds can be tested now.
func (d *DeviceView) Testable() bool {
	_, local := d.Member.(probe.Raw)
	return local && d.State == Online && d.Class != physical.Remote && d.Stalled() == 0
}

// NeedsTest reports whether the device's reads have cast doubt on its speeds, and a test is due.
// It does no I/O. Nothing follows from a device being quicker than was stated.
func (d *DeviceView) NeedsTest() bool {
	p := d.pulse()
	slower, quicker := p.curve.Departs(d.believed())
	return (slower || quicker && (d.Follows || d.Changed())) && d.Testable() && p.clock() >= time.Duration(p.nextReview.Load())
}

// ErrBusy says that a device had too much other work for its speeds to be measured.
var ErrBusy = errors.New("it is too busy to be measured")

// Sample times a few reads all over the device, which must be [DeviceView.Testable].
func (d *DeviceView) Sample() (probe.Reading, error) {
	raw, local := d.Member.(probe.Raw)
	if !local {
		return probe.Reading{}, fmt.Errorf("%w: %s cannot be probed", file.ErrInvalid, d.Name)
	}
	before, start := d.workDone(), time.Now()
	reading, err := probe.Sample(raw, d.pulse().depth)
	slower := speed.Stated(reading.Speeds(d.Layout)).FarSlower(d.believed())
	if err == nil && slower && d.workDone()-before > time.Since(start)/4 {
		err = ErrBusy
	}
	return reading, err
}

// workDone estimates the time that the device has spent on transfers and flushes. A small
// read that waits behind those seems slower than it is.
func (d *DeviceView) workDone() time.Duration {
	m := d.Meters()
	bytes := m.Reads.Read().Bytes + m.Writes.Read().Bytes
	return time.Duration(float64(bytes)*d.believed().PerByte*float64(time.Second)) + m.Commits.Read().Time + m.Logged.Read().Time
}

// Test samples the device, and returns the observation that it should have from now on.
func (d *DeviceView) Test() Observation {
	o, p := d.Observation, d.pulse()
	if reading, err := d.Sample(); err == nil { // programs' reads find and count any errors
		o = d.observationAfter(reading.Speeds(d.Layout))
	}
	pause := shortestReview
	if o == d.Observation {
		pause = min(max(pause, 2*time.Duration(p.reviewPause.Load())), longestReview)
	}
	p.curve.Reset()
	p.reviewPause.Store(int64(pause))
	p.nextReview.Store(int64(p.clock() + pause))
	return o
}

func (d *DeviceView) observationAfter(shown physical.Speeds) Observation {
	now, recorded := speed.Stated(shown), speed.Stated(d.Speeds)
	switch {
	case !now.FarSlower(recorded) && (!d.Follows || !recorded.FarSlower(now)):
		return Observation{Follows: d.Follows}
	case now.FarSlower(d.believed()) || d.believed().FarSlower(now):
		return Observation{Follows: d.Follows, Shown: shown}
	}
	return d.Observation
}
