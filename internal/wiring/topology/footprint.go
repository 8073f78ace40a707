package topology

import "math"

// Footprint is the room that a device takes on itself, and on all that lies under it
// down to a disk or an image file. The zero Footprint shares nothing with any other.
type Footprint struct{ regions []region }

// region is a part of a block device or of an image.
type region struct {
	object
	start, end int64 // equal if the part is not known, as under device-mapper
	bottom     bool  // nothing lies under it
}

// Disk is a whole block device or image file that other devices are parts of.
type Disk struct {
	id   identity
	Path string
}

// Is reports whether two disks are one, whatever their paths.
func (d Disk) Is(other Disk) bool { return d.id == other.id }

// FootprintOf returns that of the device at a path, which is zero if there is none.
func FootprintOf(path string) Footprint {
	o, ok := look(path)
	if !ok {
		return Footprint{}
	}
	return systemSysfs.footprint(o)
}

func (s sysfs) footprint(o object) Footprint {
	whole := region{object: o, end: math.MaxInt64}
	if o.block {
		whole.end = integer(s.folder(o.identity), "size") * sectorSize
	}
	return Footprint{s.regions(whole, maxDepth)}
}

// regions returns a region, and those under it.
func (s sysfs) regions(r region, depth int) []region {
	carriers := s.carriers(r.identity)
	r.bottom = len(carriers) == 0
	all := []region{r}
	if depth == 0 {
		return all
	}
	for _, c := range carriers {
		under := region{object: c.object}
		if c.linear {
			under.start, under.end = r.start+c.offset, r.end+c.offset
		}
		all = append(all, s.regions(under, depth-1)...)
	}
	return all
}

// Overlaps reports whether two devices are known to share blocks.
func (f Footprint) Overlaps(other Footprint) bool {
	for _, a := range f.regions {
		for _, b := range other.regions {
			if a.identity == b.identity && max(a.start, b.start) < min(a.end, b.end) {
				return true
			}
		}
	}
	return false
}

// Disks returns the disks that the device lies on. An image file counts as a disk.
func (f Footprint) Disks() (disks []Disk) {
	for _, r := range f.regions {
		if r.bottom {
			disks = append(disks, Disk{r.identity, r.path})
		}
	}
	return disks
}
