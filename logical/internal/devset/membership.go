package devset

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
	"loris/physical"
)

// Assemble matches members with the devices of a record, and opens their modules. It
// returns the members that are left over, and whether the devices in use differ from
// the record's.
func (s *Set) Assemble(r *record.Record, members []physical.Member) (strays []physical.Member, differ bool, err error) {
	for _, described := range r.Devices {
		s.devices[described.Number] = newDevice(described)
	}
	for _, m := range members {
		if described := r.Find(m.Label().Device); described != nil {
			s.attach(s.devices[described.Number], m)
		} else {
			strays = append(strays, m)
		}
	}
	for d := range s.each(chunk.AllDevices) {
		if d.member != nil {
			if err := d.undergo(s.open(d)); err != nil {
				return nil, false, err
			}
		}
		wasInUse := d.Left == 0
		d.noteUse(r.Sequence)
		differ = differ || wasInUse != (d.Left == 0)
	}
	s.Publish()
	return strays, differ, nil
}

// open opens the module of a device of the record, and returns how that went.
func (s *Set) open(d *device) event {
	if err := s.openModule(d, s.count()); err != nil {
		s.config.Log.Error("device faulted", "device", d.Name, "cause", err)
		return eventOf(err)
	}
	// Any lookup reads the module's root, which an old copy of the device lacks.
	if _, err := d.module.Stat(IndexFile()); errors.Is(err, physical.ErrBroken) {
		d.checksumErrors.Add(1)
		return corrupted
	}
	if dog := d.pulse().dog; dog != nil && dog.Abandoned() != nil {
		s.config.Log.Error("device faulted", "device", d.Name, "cause", dog.Abandoned())
		d.failure.Store(new(error(abandonedError{dog.Abandoned()})))
		_ = d.member.Close() // which does not wait for it
		d.member, d.module = nil, nil
		return failed
	}
	return opened
}

func eventOf(failure error) event {
	if errors.Is(failure, file.ErrCorrupt) {
		return corrupted
	}
	return failed
}

// noteUse makes the record's account of the device follow its state, given the
// sequence of the last record.
func (d *device) noteUse(last record.Sequence) {
	switch {
	case d.state == Online:
		d.Left = 0
	case d.Left == 0:
		d.Left, d.StalePages = max(1, last), true
	}
}

// Candidate is a newly formatted member that is to join.
type Candidate struct {
	Member physical.Member
	Name   string
	Class  physical.Class
	Speeds physical.Speeds
	Probed bool
}

// Recruit is a candidate that has passed its checks, and has an empty module.
type Recruit struct{ device *device }

// Number returns the number that the recruit will have.
func (r Recruit) Number() chunk.Device { return r.device.Number }

// Size returns what the recruit can hold.
func (r Recruit) Size() file.Block { return r.device.Size }

// Member returns the recruit's member.
func (r Recruit) Member() physical.Member { return r.device.member }

// Vet checks candidates, and changes nothing. A candidate may have the name of a device
// that it replaces.
func (s *Set) Vet(candidates []Candidate, replaced chunk.Devices) (recruits []Recruit, err error) {
	all := slices.Collect(s.each(chunk.AllDevices))
	for _, c := range candidates {
		label, number := c.Member.Label(), chunk.Device(0)
		for slices.ContainsFunc(all, func(d *device) bool { return d.Number == number }) {
			number++
		}
		switch {
		case slices.ContainsFunc(all, func(d *device) bool { return !replaced.Has(d.Number) && strings.EqualFold(d.Name, c.Name) }):
			return nil, fmt.Errorf("%w: two devices would be named %s; give one another with name=", file.ErrInvalid, c.Name)
		case label.Pool != s.config.Pool.Pool || slices.ContainsFunc(all, func(d *device) bool { return d.ID == label.Device }):
			return nil, fmt.Errorf("%w: %s was not formatted as a new device of this pool", file.ErrInvalid, c.Name)
		case c.Class < physical.SSD || c.Class > physical.Remote || !record.ValidSpeeds(c.Speeds):
			return nil, fmt.Errorf("%w: %s needs a class and speeds above zero", file.ErrInvalid, c.Name)
		case number >= chunk.MaxDevices:
			return nil, fmt.Errorf("%w: a pool has at most %d devices", file.ErrInvalid, chunk.MaxDevices)
		}
		d := newDevice(record.Device{Number: number, ID: label.Device, Name: c.Name, Layout: label.Layout, Class: c.Class, Speeds: c.Speeds})
		d.observed.Store(&Observation{Follows: c.Probed})
		s.attach(d, c.Member)
		if err := s.openModule(d, s.count()+len(candidates)); err != nil {
			return nil, err
		}
		d.Size = d.module.Usage().Size
		all, recruits = append(all, d), append(recruits, Recruit{d})
	}
	return recruits, nil
}

// Join puts recruits in use.
func (s *Set) Join(recruits []Recruit) error {
	defer s.changed()
	for _, r := range recruits {
		s.devices[r.Number()] = r.device
		if err := r.device.undergo(opened); err != nil {
			return err
		}
	}
	return nil
}

// Rejoin gives a device that is away its member again. If the member's module cannot
// be opened, nothing has changed.
func (s *Set) Rejoin(n chunk.Device, m physical.Member, last record.Sequence) error {
	d := s.devices[n]
	s.attach(d, m)
	if err := s.openModule(d, s.count()); err != nil {
		d.member = nil
		return err
	}
	defer s.changed()
	d.failure.Store(nil)
	err := d.undergo(opened)
	d.Left = last // a broken device stays out of use
	d.noteUse(last)
	return err
}

// Failed returns the online devices within reach that have noted a failure.
func (s *Set) Failed() (set chunk.Devices) {
	v := s.View()
	for n := range (v.Online & s.Reach()).All() {
		if v.Device(n).Failed() {
			set |= n.Set()
		}
	}
	return set
}

// Casualty is what a faulted device leaves to be dealt with.
type Casualty struct {
	Name  string
	Cause error
	// Uncommitted are the regions in which it lost writes, or had yet to free rows.
	Uncommitted map[chunk.Region]Write
}

// Fault stops using a device that has failed. It keeps its last committed root, and
// doubt is the part of the index's file that it was given since.
func (s *Set) Fault(n chunk.Device, last record.Sequence, doubt file.Span) (Casualty, error) {
	defer s.changed()
	d := s.devices[n]
	c := Casualty{Name: d.Name, Cause: *d.failure.Load(), Uncommitted: d.uncommitted}
	s.config.Log.Error("device faulted", "device", d.Name, "cause", c.Cause)
	for region := range d.frees {
		c.Uncommitted[region] = d.uncommitted[region]
	}
	err := d.undergo(eventOf(c.Cause))
	d.noteUse(last)
	if !doubt.Empty() {
		if !d.Doubt.Empty() {
			doubt.Start = d.Doubt.Start
		}
		d.Doubt = doubt
	}
	d.module, d.queue = nil, queue{}
	if d.state == Broken {
		_ = s.openModule(d, chunk.MaxDevices) // without it, less can be salvaged
	} else {
		d.pulse().abandon(c.Cause)
		_ = d.member.Close() // it has failed already, and may be opened again
		d.member = nil
	}
	return c, err
}

// Empty gives a broken device, which holds nothing in use, an empty module. It then
// has none of the index's file, which ends at indexEnd.
func (s *Set) Empty(n chunk.Device, indexEnd file.Block) error {
	defer s.changed()
	d := s.devices[n]
	s.config.Log.Warn("emptying a device whose own records are lost", "device", d.Name)
	if err := d.undergo(emptied); err != nil {
		return err
	}
	d.Root, d.Left, d.StalePages, d.Doubt = nil, 0, false, file.Span{End: indexEnd}
	d.failure.Store(nil)
	return s.openModule(d, s.count())
}

// Evacuate has a device emptied. An expendable one may go even if that loses data.
func (s *Set) Evacuate(n chunk.Device, expendable bool) {
	d := s.devices[n]
	d.Evacuating, d.Expendable = true, d.Expendable || expendable
	s.changed()
}

// Replace has a device emptied in favour of another, which may take its name.
func (s *Set) Replace(n, replacement chunk.Device) {
	d := s.devices[n]
	if strings.EqualFold(d.Name, s.devices[replacement].Name) {
		d.Name += displacedSuffix(d.ID)
	}
	d.Evacuating, d.Replacements = true, replacement.Set()
	s.changed()
}

// displacedSuffix ends the name of a device whose own name has gone to another.
func displacedSuffix(id physical.DeviceID) string { return fmt.Sprintf("~%.8s", id) }

// FormerName returns the name that the device had, if that has gone to another.
func (d *DeviceView) FormerName() string {
	if name, displaced := strings.CutSuffix(d.Name, displacedSuffix(d.ID)); displaced {
		return name
	}
	return ""
}

// HandOver says that a device's replacement has all its data, so the device can be
// emptied like any other.
func (s *Set) HandOver(n chunk.Device) {
	s.devices[n].Replacements = 0
	s.changed()
}

// Keep calls off the evacuation of a device. It takes its name back from its replacement.
func (s *Set) Keep(n chunk.Device, why error) {
	d, former := s.devices[n], s.View().Device(n).FormerName()
	for other := range s.each(d.Replacements) {
		if strings.EqualFold(other.Name, former) {
			d.Name = former
			other.Name += displacedSuffix(other.ID)
		}
	}
	d.Evacuating, d.Replacements, d.Expendable = false, 0, false
	d.kept = why
	s.changed()
}

// Remove takes a device out of the set. Its member is then the caller's.
func (s *Set) Remove(n chunk.Device) {
	s.devices[n] = nil
	for other := range s.each(chunk.AllDevices) {
		other.Replacements &^= n.Set()
	}
	s.changed()
}

// ClearDoubt says that no page in use lies in the doubtful part of some devices' index files.
func (s *Set) ClearDoubt(among chunk.Devices) {
	for d := range s.each(among) {
		if !d.Doubt.Empty() {
			d.Doubt = file.Span{}
			s.changed()
		}
	}
}

// ClearStalePages says that a device no longer holds pages that the index has freed.
func (s *Set) ClearStalePages(n chunk.Device) {
	s.devices[n].StalePages = false
	s.changed()
}
