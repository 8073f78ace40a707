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
	// A bucket that will not do is found out before any disk is overwritten.
	for _, nd := range b.devices {
		if err := nd.tryBucket(); err != nil {
			return nil, err
		}
	}
	for _, nd := range b.devices {
		if err := nd.open(); err != nil {
			return nil, err
		}
	}
	// A layout depends on the class, and the probe needs a layout. So the first
	// round guesses, and the second repeats those whose layout was wrong.
	for range 2 {
		layouts, failures := b.layouts(logFirst), make([]error, len(b.devices))
		together(len(b.devices), func(i int) {
			label := physical.Label{Pool: pool, PoolName: string(name), Device: physical.DeviceID(uuid.New()), Layout: layouts[i]}
			if nd := b.devices[i]; nd.candidate.Member == nil || nd.candidate.Member.Label().Layout != label.Layout {
				failures[i] = nd.format(label)
			}
		})
		if err := errors.Join(failures...); err != nil {
			return nil, err
		}
	}
	var candidates []logical.Candidate
	for _, nd := range b.devices {
		candidates = append(candidates, nd.candidate)
	}
	return candidates, nil
}

func (nd *newDevice) open() (err error) {
	if nd.bucket != nil {
		return nil
	}
	if nd.dev == nil {
		if err := device.Create(nd.Path, nd.size); err != nil {
			return fmt.Errorf("cannot make the image %w: choose another place or a smaller size", err)
		}
		nd.made = true
		nd.dev, err = device.Open(nd.Path, false)
		if err != nil {
			return err
		}
	}
	nd.dev = device.Emulate(nd.dev, nd.Emulate)
	return nil
}

func (b *Batch) layouts(logNext bool) (layouts []string) {
	for _, nd := range b.devices {
		hdd := cmp.Or(nd.candidate.Class, nd.statedClass(), nd.Emulate) == physical.HDD
		layouts = append(layouts, nd.layout(hdd && logNext))
		if hdd {
			logNext = !logNext
		}
	}
	return layouts
}

func (nd *newDevice) layout(preferLog bool) string {
	if preferLog {
		return cmp.Or(nd.Layout, log.Layout{}.Name())
	}
	return cmp.Or(nd.Layout, extent.Layout{}.Name())
}

// statedClass returns the class that the user's words imply, or zero.
func (nd *newDevice) statedClass() physical.Class {
	if nd.Class != 0 || nd.Speeds == (physical.Speeds{}) {
		return nd.Class
	}
	return probe.ClassOf(nd.Speeds)
}

func (nd *newDevice) newMember(label physical.Label) (member physical.Member, err error) {
	if nd.bucket != nil {
		member, err = object.Format(nd.bucket, label, nd.size)
		if err != nil {
			err = fmt.Errorf("cannot format %w", advise(nd.Path, err))
		}
		return member, err
	}
	member, err = physical.Format(nd.dev, label, spec.Layouts())
	if err != nil {
		err = fmt.Errorf("cannot format %s: %w: check the device, or choose another", nd.Path, err)
	}
	return member, err
}

func (nd *newDevice) format(label physical.Label) error {
	member, err := nd.newMember(label)
	if err != nil {
		return err
	}
	c := &nd.candidate
	c.Member, c.Name = member, nd.Name
	if err := nd.encrypt(member); err != nil {
		return err
	}
	if class := nd.statedClass(); class != 0 {
		c.Class, c.Speeds = class, cmp.Or(nd.Speeds, probe.Nominal(class, label.Layout))
		return nil
	}
	class, speeds, err := probe.Member(member, nd.Emulate == 0 && device.Rotates(nd.Path))
	if err != nil {
		return fmt.Errorf("cannot probe %s: %w: check the device, or choose another", nd.Path, err)
	}
	// The layout was chosen for the first verdict.
	c.Class, c.Speeds, c.Probed = cmp.Or(c.Class, class), speeds, true
	return nil
}

// Hints returns where the formatted devices lie.
func (b *Batch) Hints() (hints []state.Hint) {
	for _, nd := range b.devices {
		hint := state.HintFor(nd.Device)
		hint.ID = nd.candidate.Member.Label().Device
		hints = append(hints, hint)
	}
	return hints
}

// Undo releases devices that no pool has taken. It erases the labels that the
// batch wrote, and removes the images that it made.
func (b *Batch) Undo() (err error) {
	for _, nd := range b.devices {
		if nd.candidate.Member != nil && !nd.made {
			err = errors.Join(err, nd.candidate.Member.Erase())
		}
		if nd.dev != nil {
			err = errors.Join(err, nd.dev.Close())
		}
		if nd.bucket != nil {
			err = errors.Join(err, nd.bucket.Close())
		}
		if nd.made {
			err = errors.Join(err, os.Remove(nd.Path))
		}
	}
	return err
}
