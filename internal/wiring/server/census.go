package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

const maxExposed = 10

// exposedFile is a file's share of some data at risk. Its path is found only if it
// ends among the largest.
type exposedFile struct {
	api.ExposedFile
	id file.ID
}

func (f *exposedFile) add(r logical.Range, bytes int64) {
	f.Bytes, f.RAID = f.Bytes+bytes, r.RAID.String()
	for name := range r.Held {
		if i, found := slices.BinarySearch(f.Devices, name); !found {
			f.Devices = slices.Insert(f.Devices, i, name)
		}
	}
}

// exposure sums up some data at risk.
type exposure struct {
	files, bytes int64
	largest      []exposedFile
}

func (e *exposure) add(f exposedFile) {
	if f.Bytes == 0 {
		return
	}
	e.files++
	e.bytes += f.Bytes
	e.largest = append(e.largest, f)
	slices.SortStableFunc(e.largest, func(a, b exposedFile) int { return cmp.Compare(b.Bytes, a.Bytes) })
	e.largest = e.largest[:min(len(e.largest), maxExposed)]
}

func (e *exposure) describe(volumes *catalog) api.Exposure {
	described := api.Exposure{Files: e.files, Bytes: e.bytes}
	for _, f := range e.largest {
		f.Path = volumes.pathOrEmpty(f.id)
		described.Largest = append(described.Largest, f.ExposedFile)
	}
	return described
}

// counter is a census under way.
type counter struct {
	api.Census
	pool    *logical.Pool
	devices map[logical.DeviceName]logical.Device
	types   map[file.Type]api.TypeSpace
	done    int64

	degraded, unprotected exposure
}

// takeCensus goes on past damage, as a report matters most when there is some.
func takeCensus(ctx context.Context, s *stack, watcher control.Watcher) api.Census {
	const page = 256
	v := counter{pool: s.pool.Pool, devices: map[logical.DeviceName]logical.Device{}, types: map[file.Type]api.TypeSpace{}}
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
		watcher.Note(fmt.Sprintf("the report leaves out some files: %v: run loris scrub %s", damage, s.pool.name))
	}
	v.Types = slices.SortedFunc(maps.Values(v.types), func(a, b api.TypeSpace) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Type, b.Type))
	})
	v.Weakened, v.Unprotected = v.degraded.describe(s.volumes), v.unprotected.describe(s.volumes)
	return v.Census
}

func (v *counter) visit(id file.ID) error {
	f, err := v.pool.Describe(id)
	if err != nil || f.Blocks == 0 {
		return err
	}
	space, seen := v.types[f.Type]
	if !seen {
		space = api.TypeSpace{Type: f.Type.String(), Classes: map[string]int64{}}
	}
	degraded, unprotected := exposedFile{id: id}, exposedFile{id: id}
	err = v.pool.Ranges(id, file.Span{End: file.MaxBlock}, func(r logical.Range) bool {
		bytes, whole := int64(0), r.Whole
		for name, blocks := range r.Held {
			d := v.devices[name]
			space.Classes[d.Class.String()] += blocks.Bytes()
			bytes, whole = bytes+blocks.Bytes(), whole && d.State == logical.Online
		}
		space.Bytes += bytes
		v.done += bytes
		switch {
		case !whole:
			degraded.add(r, bytes)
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
	v.degraded.add(degraded)
	v.unprotected.add(unprotected)
	return err
}
