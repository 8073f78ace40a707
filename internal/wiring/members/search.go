package members

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
	"loris/physical/device"
)

// ErrForeign means that a device belongs to another pool.
var ErrForeign = errors.New("belongs to another pool")

// Found is what lies at a path.
type Found struct {
	// Hint has the ID on the label if that is the pool's, and otherwise zero.
	state.Hint
	// Member is nil unless the device is the pool's and could be opened.
	Member physical.Member
	// Err says why Member is nil, and names the path.
	Err error
}

// Ours reports whether the device has the pool's label.
func (f Found) Ours() bool { return f.ID != physical.DeviceID{} }

// Open opens the device at a hint's path, if it is any of the pool's. It leaves alone
// one that may have been reused: see [ReusedError].
func Open(pool physical.PoolID, hint state.Hint, readOnly bool) Found {
	label, err := Peek(hint)
	return openLabelled(pool, hint, label, err, readOnly)
}

// OpenNamed is [Open] for a device that the user has named, and so it opens a reused one too.
func OpenNamed(pool physical.PoolID, hint state.Hint, readOnly bool) Found {
	label, err := Peek(hint)
	if IsReused(err) {
		err = nil
	}
	return openLabelled(pool, hint, label, err, readOnly)
}

// openLabelled goes on from what [Peek] has returned.
func openLabelled(pool physical.PoolID, hint state.Hint, label physical.Label, err error, readOnly bool) Found {
	hint.ID = physical.DeviceID{}
	found := Found{Hint: hint}
	switch {
	case label.Pool == pool:
		found.ID, found.Err = label.Device, err
	case label != physical.Label{}:
		found.Err = fmt.Errorf("%s %w, named %s", hint.Path, ErrForeign, label.PoolName)
	default:
		found.Err = err
	}
	if found.Err == nil {
		hint := found.Hint
		open := func() (physical.Member, error) { return claim(hint, label, readOnly) }
		found.Member, found.Err = inTime(hint, open, func(late physical.Member) { _ = late.Close() }) // nothing was written
	}
	return found
}

// claim opens a device whose label has been seen.
func claim(hint state.Hint, label physical.Label, readOnly bool) (physical.Member, error) {
	member, err := openMember(hint, readOnly)
	if err != nil {
		return nil, err
	}
	if member.Label() != label {
		err = errors.New("its label changed while it was being opened")
	} else if !readOnly {
		err = checkWritable(member)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", hint.Path, err), member.Close())
	}
	return member, nil
}

// checkWritable fails if a label has features that allow this release only to read. The pool
// would take that for a fault, and write to the other devices. An empty module does no I/O.
func checkWritable(member physical.Member) error {
	_, err := member.Module(nil, physical.Options{})
	if errors.Is(err, physical.ErrNewer) {
		return err
	}
	return nil
}

func openMember(hint state.Hint, readOnly bool) (physical.Member, error) {
	if spec.IsBucket(hint.Path) {
		return openBucket(hint)
	}
	dev, err := openPatiently(hint.Path, readOnly)
	if err != nil {
		return nil, err
	}
	member, err := physical.Open(device.Emulate(dev, hint.Emulate), spec.Layouts())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", hint.Path, err), dev.Close())
	}
	return member, nil
}

// openPatiently allows for a killed daemon, which lets go of its devices a moment
// after its lock.
func openPatiently(path string, readOnly bool) (physical.Device, error) {
	const tries, pause = 20, 25 * time.Millisecond
	for try := 1; ; try++ {
		dev, err := device.Open(path, readOnly)
		if !errors.Is(err, device.ErrBusy) || try == tries {
			return dev, err
		}
		time.Sleep(pause)
	}
}

// Findings are the results of a search. Their members are open.
type Findings []Found

// Search opens those of a pool's devices that lie at any of the hints' paths.
func Search(pool physical.PoolID, hints []state.Hint, readOnly bool) Findings {
	return openEach(hints, func(hint state.Hint) Found { return Open(pool, hint, readOnly) })
}

// SearchNamed is [Search] with [OpenNamed].
func SearchNamed(pool physical.PoolID, hints []state.Hint, readOnly bool) Findings {
	return openEach(hints, func(hint state.Hint) Found { return OpenNamed(pool, hint, readOnly) })
}

func openEach(hints []state.Hint, open func(state.Hint) Found) Findings {
	var distinct []state.Hint
	for _, hint := range hints {
		if !slices.ContainsFunc(distinct, func(h state.Hint) bool { return device.Same(h.Path, hint.Path) }) {
			distinct = append(distinct, hint)
		}
	}
	// Sleeping disks take seconds each to wake.
	found := make(Findings, len(distinct))
	together(len(distinct), func(i int) { found[i] = open(distinct[i]) })
	return found
}

// Members returns the devices that could be opened.
func (fs Findings) Members() (members []physical.Member) {
	for _, f := range fs {
		if f.Member != nil {
			members = append(members, f.Member)
		}
	}
	return members
}

// Twins returns two devices that have the same label, if there are any.
func (fs Findings) Twins() (a, b Found, ok bool) {
	for i, f := range fs {
		for _, earlier := range fs[:i] {
			if f.Member != nil && earlier.Member != nil && f.ID == earlier.ID {
				return earlier, f, true
			}
		}
	}
	return Found{}, Found{}, false
}

// Close releases devices that no pool has taken over.
func (fs Findings) Close() {
	for _, member := range fs.Members() {
		_ = member.Close() // whatever was written has been flushed, or has failed already
	}
}
