package server

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

// namedPool is the logical layer of an open pool. It finds devices, and words
// errors for a user. Give the other layers the embedded pool itself.
type namedPool struct {
	*logical.Pool
	name     state.Name
	writable bool
	manual   bool // no work goes on in the background
}

// member returns the device of the pool that has an ID.
func (p *namedPool) member(id physical.DeviceID) (logical.Device, bool) {
	return p.findDevice(func(d logical.Device) bool { return d.ID == id })
}

func (p *namedPool) findDevice(match func(logical.Device) bool) (logical.Device, bool) {
	devices := p.Devices()
	if i := slices.IndexFunc(devices, match); i >= 0 {
		return devices[i], true
	}
	return logical.Device{}, false
}

// named returns the device that has a name, in any case.
func (p *namedPool) named(name logical.DeviceName) (logical.Device, error) {
	if d, ok := p.findDevice(func(d logical.Device) bool { return sameName(d.Name, name) }); ok {
		return d, nil
	}
	var names []string
	for _, d := range p.Devices() {
		names = append(names, string(d.Name))
	}
	return logical.Device{}, fmt.Errorf("pool %s has no device %q: use one of %s", p.name, name, strings.Join(names, ", "))
}

func sameName(a, b logical.DeviceName) bool { return strings.EqualFold(string(a), string(b)) }

// isAway reports whether the pool has let go of a device in some state.
func isAway(state logical.State) bool {
	return state == logical.Missing || state == logical.Faulted || state == api.Offline
}

// logIsLocalOnly reports whether both remote and local devices hold the metadata.
func (p *namedPool) logIsLocalOnly() bool {
	holds := func(remote bool) bool {
		_, found := p.findDevice(func(d logical.Device) bool { return d.Metadata && (d.Class == physical.Remote) == remote })
		return found
	}
	return holds(true) && holds(false)
}

// isWhole reports whether all of a file's data is known to have its redundancy.
func (p *namedPool) isWhole(id file.ID) bool {
	whole := true
	err := p.Ranges(id, file.Whole(), func(r logical.Range) bool {
		whole = r.Whole
		return whole
	})
	return whole && err == nil
}

// refused adds the next step to an error of the pool.
func (p *namedPool) refused(action string, cause error) error {
	switch {
	case errors.Is(cause, control.ErrNoDaemon):
		return cause
	case errors.Is(cause, file.ErrInvalid), errors.Is(cause, errMounted):
		return fmt.Errorf("cannot %s: %w", action, cause)
	case errors.Is(cause, file.ErrQuota):
		return fmt.Errorf("cannot %s: %w: delete files, or raise it with loris volume set", action, cause)
	case errors.Is(cause, file.ErrNoSpace):
		return fmt.Errorf("cannot %s: %w: delete files, destroy snapshots or add a device", action, cause)
	}
	return fmt.Errorf("cannot %s: %w: see loris status %s", action, cause, p.name)
}

// ifDamaged adds the next step to an error that damaged metadata has caused.
func (p *namedPool) ifDamaged(cause error) error {
	if errors.Is(cause, file.ErrCorrupt) || errors.Is(cause, file.ErrNotFound) {
		return fmt.Errorf("%w: %s", cause, repairAdvice(p.name))
	}
	return cause
}

func repairAdvice(pool state.Name) string {
	return fmt.Sprintf("loris repair %[1]s --dry-run names what is lost, and loris repair %[1]s gives that up", pool)
}

// interrupted says what has become of work that the pool carries on by itself.
func (p *namedPool) interrupted(work string) error {
	if p.manual {
		return fmt.Errorf("interrupted: %s goes on when pool %s is mounted, or when this command is run again", work, p.name)
	}
	return fmt.Errorf("interrupted: %s goes on in the background; run this command again to wait for it", work)
}
