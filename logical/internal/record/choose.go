package record

import (
	"cmp"
	"slices"
	"strings"

	"loris/physical"
)

// Found is the newest record on one device.
type Found struct {
	On physical.DeviceID
	*Record
}

// SplitError says that two parts of a pool both took changes while apart.
type SplitError struct{ A, B []string }

func (e *SplitError) Error() string {
	return "[" + strings.Join(e.A, ", ") + "] and [" + strings.Join(e.B, ", ") + "] were both changed while the other was away"
}

// Choose returns the record that a pool opens with. There is at least one.
//
// It rests on one rule: when the devices in use change, a record goes to all
// of them before anything else is written.
func Choose(found []Found) (*Record, error) {
	standing := slices.DeleteFunc(slices.Clone(found), func(f Found) bool { return disowned(f, found) })
	if len(standing) == 0 {
		standing = slices.Clone(found)
	}
	slices.SortFunc(standing, func(a, b Found) int {
		return cmp.Or(cmp.Compare(b.Sequence, a.Sequence), cmp.Compare(a.ID, b.ID))
	})
	best := standing[0].Record
	for _, f := range standing[1:] {
		// A device that was replaced long ago knows none of those in use now.
		if !apart(best, f.Record) || best.lastSaw(f.Record)+f.lastSaw(best) == 0 {
			continue
		}
		switch mine, theirs := ahead(best, f.Record), ahead(f.Record, best); {
		case mine && theirs:
			return nil, &SplitError{best.inUse(), f.inUse()}
		case theirs, !mine && safer(f.Record, best):
			best = f.Record
		}
	}
	return best, nil
}

func (r *Record) uses(id physical.DeviceID) bool {
	d := r.Find(id)
	return d != nil && d.Left == 0
}

func (r *Record) inUse() (names []string) {
	for _, d := range r.Devices {
		if d.Left == 0 {
			names = append(names, d.Name)
		}
	}
	return names
}

// disowned reports whether a device that f counts on went on without f's own.
// Then f is out of date, or a power cut kept it from being completed.
func disowned(f Found, found []Found) bool {
	return slices.ContainsFunc(found, func(other Found) bool { return f.uses(other.On) && !other.uses(f.On) })
}

// apart reports whether two records have no device in use in common.
func apart(a, b *Record) bool {
	return !slices.ContainsFunc(a.Devices, func(d Device) bool { return d.Left == 0 && b.uses(d.ID) })
}

// lastSaw returns when r last had one of other's devices. It is zero if r has
// given them all up, or never knew them.
func (r *Record) lastSaw(other *Record) (last Sequence) {
	for _, d := range r.Devices {
		if other.uses(d.ID) {
			last = max(last, d.Left)
		}
	}
	return last
}

// ahead reports whether a holds changes that were made apart from b.
func ahead(a, b *Record) bool { return a.Changed > max(a.lastSaw(b), b.lastSaw(a)) }

// safer reports whether to prefer a when neither holds changes. Each side may
// have replayed its log over what a later, unfinished checkpoint had written,
// so the one that parted earlier names roots that are sure to be whole.
func safer(a, b *Record) bool { return b.lastSaw(a) < a.Sequence && a.lastSaw(b) < b.lastSaw(a) }
