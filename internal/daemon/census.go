package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/logical"
)

// Census sums up the files that have data. Sizes are bytes on the devices, with
// copies and parity. Clones each count what they share, and snapshots do not count.
type Census struct {
	Files int64           `json:"files"`
	Types List[TypeSpace] `json:"types"` // the largest first
	// Protected data has all the redundancy of its RAID level, and Weakened data has
	// less, or is lost. Unprotected data has a level without any.
	Protected   int64    `json:"protected"`
	Weakened    Exposure `json:"weakened"`
	Unprotected Exposure `json:"unprotected"`
	// Incomplete says why some files were left out, if any were.
	Incomplete string `json:"incomplete"`
}

// TypeSpace is what the files of one type take.
type TypeSpace struct {
	Type    string           `json:"type"`
	Files   int64            `json:"files"`
	Bytes   int64            `json:"bytes"`
	Classes map[string]int64 `json:"classes"` // its bytes by class of device
}

// Exposure is some data that is at risk.
type Exposure struct {
	Files   int64             `json:"files"`
	Bytes   int64             `json:"bytes"`
	Largest List[ExposedFile] `json:"largest"`
}

// ExposedFile is a file's share of an [Exposure].
type ExposedFile struct {
	Path    string                   `json:"path"` // "" if it has been removed, but is still open
	Bytes   int64                    `json:"bytes"`
	RAID    string                   `json:"raid"`
	Devices List[logical.DeviceName] `json:"devices"`
	id      file.ID
}

const maxExposed = 10

func (f *ExposedFile) add(r logical.Range, bytes int64) {
	f.Bytes, f.RAID = f.Bytes+bytes, r.RAID.String()
	for name := range r.Held {
		if i, found := slices.BinarySearch(f.Devices, name); !found {
			f.Devices = slices.Insert(f.Devices, i, name)
		}
	}
}

func (e *Exposure) add(f ExposedFile) {
	if f.Bytes == 0 {
		return
	}
	e.Files, e.Bytes, e.Largest = e.Files+1, e.Bytes+f.Bytes, append(e.Largest, f)
	slices.SortStableFunc(e.Largest, func(a, b ExposedFile) int { return cmp.Compare(b.Bytes, a.Bytes) })
	e.Largest = e.Largest[:min(len(e.Largest), maxExposed)]
}

// counter is a census under way.
type counter struct {
	Census
	pool    *logical.Pool
	devices map[logical.DeviceName]logical.Device
	types   map[file.Type]TypeSpace
	done    int64
}

// census goes on past damage, as a report matters most when there is some.
func (s *stack) census(ctx context.Context, watcher control.Watcher) Census {
	const page = 256
	v := counter{pool: s.pool, devices: map[logical.DeviceName]logical.Device{}, types: map[file.Type]TypeSpace{}}
	var total int64
	for _, d := range s.pool.Devices() {
		v.devices[d.Name], total = d, total+d.Used
	}
	var damage error
	for _, volume := range s.pool.Volumes() {
		for from, more := (file.ID{Volume: volume.ID}), true; more && ctx.Err() == nil; {
			ids, err := s.pool.List(from, page)
			damage, more = cmp.Or(damage, err), len(ids) == page
			for _, id := range ids {
				if err := v.visit(id); !errors.Is(err, file.ErrNotFound) {
					damage = cmp.Or(damage, err)
				}
				from.Number = id.Number + 1
			}
			watcher.Progress(v.done, total)
		}
	}
	if damage != nil {
		v.Incomplete = damage.Error()
		watcher.Note(fmt.Sprintf("the report leaves out some files: %v: run loris scrub %s", damage, s.name))
	}
	v.Types = slices.SortedFunc(maps.Values(v.types), func(a, b TypeSpace) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Type, b.Type))
	})
	for _, files := range [][]ExposedFile{v.Weakened.Largest, v.Unprotected.Largest} {
		for i := range files {
			files[i].Path = s.tieredPath(files[i].id)
		}
	}
	return v.Census
}

func (v *counter) visit(id file.ID) error {
	f, err := v.pool.Describe(id)
	if err != nil || f.Blocks == 0 {
		return err
	}
	space, seen := v.types[f.Type]
	if !seen {
		space = TypeSpace{Type: f.Type.String(), Classes: map[string]int64{}}
	}
	weakened, unprotected := ExposedFile{id: id}, ExposedFile{id: id}
	err = v.pool.Ranges(id, file.Span{End: file.MaxBlock}, func(r logical.Range) bool {
		bytes, whole := int64(0), r.Whole
		for name, blocks := range r.Held {
			d := v.devices[name]
			space.Classes[d.Class.String()] += blocks.Bytes()
			bytes, whole = bytes+blocks.Bytes(), whole && d.State == logical.Online
		}
		switch space.Bytes, v.done = space.Bytes+bytes, v.done+bytes; {
		case !whole:
			weakened.add(r, bytes)
		case r.RAID.Spare == 0:
			unprotected.add(r, bytes)
		default:
			v.Protected += bytes
		}
		return true
	})
	space.Files++
	v.types[f.Type] = space
	v.Files++
	v.Weakened.add(weakened)
	v.Unprotected.add(unprotected)
	return err
}
