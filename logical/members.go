package logical

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/record"
	"loris/physical"
)

// DeviceName is a device's name in its pool. Case does not matter.
type DeviceName string

var namePattern = regexp.MustCompile(`^[^\s\pC,=/]+$`)

const (
	// MaxDevices is the most devices that a pool has.
	MaxDevices = cell.MaxDevices
	maxNameLen = 128
)

// Check returns why the name cannot be a device's, if it cannot.
func (n DeviceName) Check() error {
	if !namePattern.MatchString(string(n)) || len(n) > maxNameLen || strings.EqualFold(string(n), file.TierAuto) {
		return fmt.Errorf("%w %q for a device's name: use at most %d bytes, without spaces, commas, '=' or '/', and not \"auto\"",
			file.ErrInvalid, string(n), maxNameLen)
	}
	return nil
}

// Candidate is a newly formatted member that is to join a pool.
type Candidate struct {
	Member physical.Member
	Name   DeviceName
	Class  physical.Class
	Speeds physical.Speeds
}

// names returns the names of a set of devices, with commas between.
func (v *view) names(set cell.Devices) string {
	var names []string
	for _, name := range v.nameList(set) {
		names = append(names, string(name))
	}
	return strings.Join(names, ",")
}

func (v *view) nameList(set cell.Devices) (names []DeviceName) {
	for n := range (set & v.all).All() {
		names = append(names, DeviceName(v.device(n).Name))
	}
	return names
}

// numbers returns the devices with some names.
func (v *view) numbers(names []DeviceName) (devices []cell.Device, err error) {
	for _, name := range names {
		i := slices.IndexFunc(v.Devices, func(d record.Device) bool { return strings.EqualFold(d.Name, strings.TrimSpace(string(name))) })
		if i < 0 {
			return nil, fmt.Errorf("%w: the pool has no device %q; it has %s", file.ErrInvalid, string(name), v.names(v.all))
		}
		devices = append(devices, v.Devices[i].Number)
	}
	return devices, nil
}

// enrol checks candidates and opens their empty modules. It changes nothing. A
// candidate may have the name of the device that it replaces.
func (p *Pool) enrol(candidates []Candidate, replaced *device) (devices []*device, err error) {
	all := slices.Collect(p.eachDevice(cell.AllDevices))
	for _, c := range candidates {
		label, number := c.Member.Label(), cell.Device(0)
		for slices.ContainsFunc(all, func(d *device) bool { return d.Number == number }) {
			number++
		}
		switch {
		case c.Name.Check() != nil:
			return nil, c.Name.Check()
		case slices.ContainsFunc(all, func(d *device) bool { return d != replaced && strings.EqualFold(d.Name, string(c.Name)) }):
			return nil, fmt.Errorf("%w: two devices would be named %s; give one another with name=", file.ErrInvalid, c.Name)
		case label.Pool != p.label.Pool || slices.ContainsFunc(all, func(d *device) bool { return d.ID == label.Device }):
			return nil, fmt.Errorf("%w: %s was not formatted as a new device of this pool", file.ErrInvalid, c.Name)
		case c.Class < physical.SSD || c.Class > physical.Remote || !record.ValidSpeeds(c.Speeds):
			return nil, fmt.Errorf("%w: %s needs a class and speeds above zero", file.ErrInvalid, c.Name)
		case number >= cell.MaxDevices:
			return nil, fmt.Errorf("%w: a pool has at most %d devices", file.ErrInvalid, cell.MaxDevices)
		}
		d := &device{member: c.Member, Device: record.Device{
			Number: number, ID: label.Device, Name: string(c.Name), Layout: label.Layout, Class: c.Class, Speeds: c.Speeds,
		}}
		if err := p.openModule(d, len(all)-len(devices)+len(candidates)); err != nil {
			return nil, err
		}
		d.Size = d.module.Usage().Size
		all, devices = append(all, d), append(devices, d)
	}
	return devices, nil
}

func (p *Pool) admitDevices(devices []*device) {
	for _, d := range devices {
		p.devices[d.Number] = d
	}
	p.announce, p.state.Scattered = true, true
	p.publish()
	p.chores.call()
}

// decide runs check as the writer, and unless that refuses, makes a change that
// is durable when decide returns.
func (p *Pool) decide(check func() error, change func() error) (refusal error) {
	err := p.write(func() error {
		if err := p.drain(p.cache, false); err != nil {
			return err
		}
		if refusal = check(); refusal != nil {
			return nil //nolint:nilerr // A refusal is no reason to stop the pool.
		}
		p.changed = true
		p.soil()
		if err := change(); err != nil {
			return err
		}
		p.publish()
		return p.drain(p.cache, true)
	})
	if err != nil {
		return err
	}
	return refusal
}

// Add makes devices members of the pool, which owns them unless Add refuses
// with [file.ErrInvalid].
func (p *Pool) Add(candidates []Candidate) error {
	var devices []*device
	return p.decide(func() (err error) {
		devices, err = p.enrol(candidates, nil)
		return err
	}, func() error {
		p.admitDevices(devices)
		return nil
	})
}

// Rejoin takes back a device that is missing or faulted, and has it brought up
// to date in the background. The pool owns the member unless Rejoin refuses.
func (p *Pool) Rejoin(m physical.Member) error {
	var d *device
	return p.decide(func() (err error) {
		d, err = p.recognise(m)
		return err
	}, func() error {
		d.Left = 0
		d.failure.Store(nil)
		if d.Broken {
			d.Left = p.state.Sequence
		}
		p.admitDevices(nil)
		return nil
	})
}

// recognise finds the absent device that a member is, and opens its module.
func (p *Pool) recognise(m physical.Member) (*device, error) {
	ours := p.snapshot()
	described := ours.Find(m.Label().Device)
	if described == nil {
		return nil, fmt.Errorf("%w: the device does not belong to pool %s", file.ErrInvalid, p.label.PoolName)
	}
	d := p.devices[described.Number]
	if d.member != nil {
		return nil, fmt.Errorf("%s is in the pool already: %w", d.Name, ErrTwins)
	}
	found, err := newestRecords([]physical.Member{m})
	if err != nil {
		return nil, err
	}
	for other := range p.eachDevice(p.liveSet()) {
		found = append(found, record.Found{On: other.ID, Record: &ours})
	}
	if chosen, err := record.Choose(found); err != nil || chosen.Changed > d.Left+1 && chosen != &ours {
		return nil, fmt.Errorf("%w: %s was changed while it was away", ErrSplit, d.Name)
	}
	p.state.Sequence = max(p.state.Sequence, found[0].Sequence)
	d.member = m
	if err := p.openModule(d, len(ours.Devices)); err != nil {
		d.member = nil
		return nil, err
	}
	return d, nil
}
