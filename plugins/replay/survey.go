package replay

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"loris/file"
	"loris/plugins/internal/trace"
)

// groupUnits is how many neighbouring units share one word of the survey's bitmap.
const groupUnits = 64

// limits bound the memory of a replay.
type limits struct{ disks, names, groups, ssdUnits int }

func defaultLimits() limits {
	return limits{disks: 1 << 20, names: 64 << 20, groups: 1 << 21, ssdUnits: 1 << 20}
}

// place is a unit of a trace, or a group of units.
type place struct {
	disk  file.Number // in the order of first use
	index int64
}

// survey is what the first reading of a trace finds. Policies never see it.
type survey struct {
	numbers map[trace.Disk]file.Number
	disks   []trace.Disk
	groups  map[place]uint64 // a bit for each unit that is touched
	units   int
	names   int // the bytes of the disks' names
}

func (r *Replay) survey(in io.Reader) (*survey, error) {
	s := &survey{numbers: map[trace.Disk]file.Number{}, groups: map[place]uint64{}}
	err := trace.Scan(in, func(q trace.Request) error {
		s.add(q.Disk, q.Offset/r.unit)
		if len(s.disks) > r.limits.disks {
			return fmt.Errorf("it has more than %d disks or files: replay a part of it", r.limits.disks)
		}
		if s.names > r.limits.names {
			return fmt.Errorf("the names of its disks or files take more than %d bytes: replay a part of it", r.limits.names)
		}
		if len(s.groups) > r.limits.groups {
			return fmt.Errorf("it touches more than %d scattered units, which would take too much memory: use a larger --unit", r.limits.groups)
		}
		return nil
	})
	return s, err
}

func (s *survey) add(disk trace.Disk, index int64) {
	number, known := s.numbers[disk]
	if !known {
		disk.Name = strings.Clone(disk.Name)
		number = file.Number(len(s.disks))
		s.numbers[disk] = number
		s.disks = append(s.disks, disk)
		s.names += len(disk.Name)
	}
	if !s.touches(place{number, index}) {
		s.groups[place{number, index / groupUnits}] |= 1 << (index % groupUnits)
		s.units++
	}
}

func (s *survey) touches(unit place) bool {
	return s.groups[place{unit.disk, unit.index / groupUnits}]&(1<<(unit.index%groupUnits)) != 0
}

// compare orders places by disk and address.
func (s *survey) compare(a, b place) int {
	if a.disk == b.disk {
		return cmp.Compare(a.index, b.index)
	}
	return s.disks[a.disk].Compare(s.disks[b.disk])
}

// lowest returns a test for whether a unit is among the n lowest that the trace touches.
func (s *survey) lowest(n int) func(place) bool {
	for _, group := range slices.SortedFunc(maps.Keys(s.groups), s.compare) {
		for word := s.groups[group]; word != 0; word &= word - 1 {
			if n == 0 {
				end := place{group.disk, group.index*groupUnits + int64(bits.TrailingZeros64(word))}
				return func(unit place) bool { return s.compare(unit, end) < 0 }
			}
			n--
		}
	}
	return func(place) bool { return true }
}
