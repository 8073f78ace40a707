package devset

import "loris/logical/internal/chunk"

// Confine keeps the set from using or waiting for any but some devices, until it is called
// with [chunk.AllDevices]. The others may be busy with work that was started before.
func (s *Set) Confine(to chunk.Devices) { s.beyond = ^to }

// Reach returns the devices that the set may use.
func (s *Set) Reach() chunk.Devices { return ^s.beyond }

// Confined reports whether some devices are out of reach.
func (s *Set) Confined() bool { return s.beyond != 0 }

// ReserveID keeps an ID for a placement that is written ahead.
func (s *Set) ReserveID(id chunk.ID) {
	if s.reserved == nil {
		s.reserved = map[chunk.ID]bool{}
	}
	s.reserved[id] = true
}

// ReservedIDs returns the IDs of the placements that are written ahead.
func (s *Set) ReservedIDs() map[chunk.ID]bool { return s.reserved }

// Named says that all that was written ahead has been named in the index, or freed.
func (s *Set) Named() {
	s.reserved = nil
	for d := range s.each(chunk.AllDevices) {
		clear(d.ahead)
	}
}

// mark is what a device's queue knows of a dirty region in the index.
type mark struct {
	ours bool // MarkStrays has set it, and is to clear it
	sure bool // nothing can have cleared it since
}

// doubtMark follows a free, after which a resync clears the region's mark.
func (q *queue) doubtMark(region chunk.Region) {
	if m, known := q.marks[region]; known {
		q.marks[region] = mark{ours: m.ours}
	}
}

// Marker sets or clears a dirty region in the index, and reports whether that changed it.
type Marker func(n chunk.Device, region chunk.Region, on bool) (changed bool, err error)

// MarkStrays has those regions marked as dirty in which the roots of a checkpoint will have
// rows that its index does not name, so that a resync frees them after a power cut. A device
// out of reach has such rows until its deferred frees are carried out, and one within reach
// while it has rows that were written ahead. Marks that are no longer needed are cleared.
func (s *Set) MarkStrays(set Marker) error {
	for d := range s.each(s.View().Online) {
		strays := map[chunk.Region]bool{}
		if s.Reach().Has(d.Number) {
			strays = d.ahead
		} else {
			for region := range d.frees {
				strays[region] = true
			}
		}
		if err := d.markStrays(strays, set); err != nil {
			return err
		}
	}
	return nil
}

func (d *device) markStrays(strays map[chunk.Region]bool, set Marker) error {
	for region, m := range d.marks {
		if strays[region] {
			continue
		}
		delete(d.marks, region)
		if !m.ours {
			continue
		}
		if _, err := set(d.Number, region, false); err != nil {
			return err
		}
	}
	for region := range strays {
		m := d.marks[region]
		if m.sure {
			continue
		}
		changed, err := set(d.Number, region, true)
		if err != nil {
			return err
		}
		d.marks[region] = mark{ours: m.ours || changed, sure: true}
	}
	return nil
}
