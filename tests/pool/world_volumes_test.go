package pool

import (
	"fmt"
	"maps"
	"strings"

	"loris/file"
)

func (w *world) createVolume(name string, p file.Policy, quota int64) error {
	_, err := w.Pool.CreateVolume(name, p, quota)
	if err == nil || w.Power.Off() {
		w.eras[name] = []era{{}}
	}
	return w.durable(err)
}

// beneathCache changes a whole volume or snapshot as the daemon does: the cache is
// drained first, and afterwards forgets whatever has changed or gone.
func (w *world) beneathCache(name string, change func(file.VolumeID) error) error {
	id := w.id(name)
	if w.Bare {
		return change(id)
	}
	volumeName, _, _ := strings.Cut(name, "@")
	volume := w.id(volumeName)
	before := w.Pool.Snapshots(volume)
	if err := w.Pool.WriteBack(); err != nil {
		return err
	}
	err := change(id)
	if id == volume || w.id(name) != 0 { // all but a snapshot's destruction
		w.Cache.Forget(volume)
	}
	for _, s := range before {
		if w.id(volumeName+"@"+s.Name) == 0 {
			w.Cache.Forget(s.ID)
		}
	}
	return err
}

func (w *world) destroyVolume(name string) error {
	err := w.durable(w.happened(name, w.beneathCache(name, w.Pool.DestroyVolume), func(e *era) { *e = era{} }))
	if err == nil {
		delete(w.eras, name)
	}
	return err
}

// snapshot returns the name of the new snapshot. Names sort by age.
func (w *world) snapshot(volume string) (string, error) {
	w.serial++
	name := fmt.Sprintf("%06d", w.serial)
	_, err := w.Pool.CreateSnapshot(w.id(volume), name)
	return volume + "@" + name, w.durable(w.happened(volume, err, func(e *era) { e.snapshots[name] = e.files }))
}

func (w *world) mustSnapshot(volume string) string {
	w.T.Helper()
	name, err := w.snapshot(volume)
	w.Must(err)
	return name
}

func (w *world) destroySnapshot(snapshot string) error {
	volume, name, _ := strings.Cut(snapshot, "@")
	return w.durable(w.happened(volume, w.beneathCache(snapshot, w.Pool.DestroySnapshot), func(e *era) { delete(e.snapshots, name) }))
}

func (w *world) rollback(snapshot string) error {
	volume, name, _ := strings.Cut(snapshot, "@")
	return w.durable(w.happened(volume, w.beneathCache(snapshot, w.Pool.Rollback), func(e *era) {
		e.files = e.snapshots[name]
		maps.DeleteFunc(e.snapshots, func(other string, _ tree) bool { return other > name })
	}))
}
