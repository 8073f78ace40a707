package members

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/google/uuid"

	"loris/internal/lib/probe"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
	"loris/physical/log"
	"loris/physical/object"
)

const (
	// seekingReads is the rate of random reads at which the probe, too, takes a
	// device for an HDD.
	seekingReads = 500
	probeMemory  = 8 << 20
)

func together(n int, work func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { work(i) })
	}
	wg.Wait()
}

// Format makes the devices empty members of a pool, and finds their classes and
// speeds. Every second HDD gets the log layout unless it states one, beginning
// with the first if logFirst is set.
func (b *Batch) Format(pool physical.PoolID, name state.Name, logFirst bool) ([]logical.Candidate, error) {
	for _, r := range b.recruits {
		if err := r.open(); err != nil {
			return nil, err
		}
	}
	// A layout depends on the class, and the probe needs a layout. So the first
	// round guesses, and the second repeats those whose layout was wrong.
	for range 2 {
		layouts, failures := b.layouts(logFirst), make([]error, len(b.recruits))
		together(len(b.recruits), func(i int) {
			label := physical.Label{Pool: pool, PoolName: string(name), Device: physical.DeviceID(uuid.New()), Layout: layouts[i]}
			if r := b.recruits[i]; r.candidate.Member == nil || r.candidate.Member.Label().Layout != label.Layout {
				failures[i] = r.format(label)
			}
		})
		if err := errors.Join(failures...); err != nil {
			return nil, err
		}
	}
	var candidates []logical.Candidate
	for _, r := range b.recruits {
		candidates = append(candidates, r.candidate)
	}
	return candidates, nil
}

func (r *recruit) open() (err error) {
	if r.bucket != nil {
		return nil
	}
	if r.dev == nil {
		if err := device.Create(r.Path, r.size); err != nil {
			return fmt.Errorf("cannot make the image %w: choose another place or a smaller size", err)
		}
		r.made = true
		r.dev, err = device.Open(r.Path, false)
		if err != nil {
			return err
		}
	}
	r.dev = device.Emulate(r.dev, r.Emulate)
	return nil
}

func (b *Batch) layouts(logNext bool) (layouts []string) {
	for _, r := range b.recruits {
		hdd := cmp.Or(r.candidate.Class, r.statedClass(), r.Emulate) == physical.HDD
		layouts = append(layouts, r.layout(hdd && logNext))
		if hdd {
			logNext = !logNext
		}
	}
	return layouts
}

func (r *recruit) layout(preferLog bool) string {
	if preferLog {
		return cmp.Or(r.Layout, log.Layout{}.Name())
	}
	return cmp.Or(r.Layout, extent.Layout{}.Name())
}

// statedClass returns the class that the user's words imply, or zero.
func (r *recruit) statedClass() physical.Class {
	switch {
	case r.Class != 0 || r.Speeds == physical.Speeds{}:
		return r.Class
	case r.Speeds.RandomRead <= seekingReads:
		return physical.HDD
	}
	return physical.SSD
}

func (r *recruit) newMember(label physical.Label) (member physical.Member, err error) {
	if r.bucket != nil {
		member, err = object.Format(r.bucket, label, r.size)
		if err != nil {
			err = fmt.Errorf("cannot format %w", advise(r.Path, err))
		}
		return member, err
	}
	member, err = physical.Format(r.dev, label, spec.Layouts())
	if err != nil {
		err = fmt.Errorf("cannot format %s: %w: check the device, or choose another", r.Path, err)
	}
	return member, err
}

func (r *recruit) format(label physical.Label) error {
	member, err := r.newMember(label)
	if err != nil {
		return err
	}
	c := &r.candidate
	c.Member, c.Name = member, r.Name
	if class := r.statedClass(); class != 0 {
		c.Class, c.Speeds = class, cmp.Or(r.Speeds, probe.Nominal(class, label.Layout))
		return nil
	}
	class, speeds, err := measure(member)
	if err != nil {
		return fmt.Errorf("cannot probe %s: %w: check the device, or choose another", r.Path, err)
	}
	// The layout was chosen for the first verdict.
	c.Class, c.Speeds = cmp.Or(c.Class, class), speeds
	return nil
}

func measure(member physical.Member) (physical.Class, physical.Speeds, error) {
	module, err := member.Module(nil, physical.Options{Seeks: true, Memory: probeMemory})
	if err != nil {
		return 0, physical.Speeds{}, err
	}
	return probe.Measure(module)
}

// Hints returns where the formatted devices lie.
func (b *Batch) Hints() (hints []state.Hint) {
	for _, r := range b.recruits {
		hint := state.HintFor(r.Device)
		hint.ID = r.candidate.Member.Label().Device
		hints = append(hints, hint)
	}
	return hints
}

// Undo releases devices that no pool has taken. It erases the labels that the
// batch wrote, and removes the images that it made.
func (b *Batch) Undo() (err error) {
	for _, r := range b.recruits {
		if r.candidate.Member != nil && !r.made {
			err = errors.Join(err, r.candidate.Member.Erase())
		}
		if r.dev != nil {
			err = errors.Join(err, r.dev.Close())
		}
		if r.bucket != nil {
			err = errors.Join(err, r.bucket.Close())
		}
		if r.made {
			err = errors.Join(err, os.Remove(r.Path))
		}
	}
	return err
}
