package daemon

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/naming"
)

// Address names a volume, or one of its snapshots.
type Address struct {
	Pool     state.Name
	Volume   string // "" means the main volume
	Snapshot string // "" means the volume itself
}

// ParseAddress reads POOL[/VOLUME][@SNAPSHOT].
func ParseAddress(text string) (a Address, err error) {
	rest, snapshot, hasSnapshot := strings.Cut(text, "@")
	pool, volume, hasVolume := strings.Cut(rest, "/")
	a.Volume, a.Snapshot = strings.TrimSpace(volume), strings.TrimSpace(snapshot)
	if a.Pool, err = state.ParseName(pool); err == nil && hasVolume {
		err = logical.CheckName(a.Volume)
	}
	if err == nil && hasSnapshot {
		err = logical.CheckName(a.Snapshot)
	}
	return a, err
}

// subject is what an address leads to.
type subject struct {
	pool     state.Name
	volume   logical.Volume
	snapshot file.Snapshot // zero for the volume itself
}

func (x subject) isSnapshot() bool { return x.snapshot.Name != "" }

func (x subject) id() file.VolumeID {
	if x.isSnapshot() {
		return x.snapshot.ID
	}
	return x.volume.ID
}

func (x subject) at(snapshot file.Snapshot) subject { return subject{x.pool, x.volume, snapshot} }

func (x subject) String() string {
	name := string(x.pool) + "/" + x.volume.Name
	if x.isSnapshot() {
		name += "@" + x.snapshot.Name
	}
	return name
}

// find looks an address up, in any case.
func (s *stack) find(a Address) (subject, error) {
	volumes := s.pool.Volumes()
	i := slices.IndexFunc(volumes, func(v logical.Volume) bool {
		return strings.EqualFold(v.Name, a.Volume) || a.Volume == "" && v.ID == logical.MainVolume
	})
	if i < 0 {
		return subject{}, fmt.Errorf("pool %s has no volume %q: loris volume list %s shows those that it has", s.name, a.Volume, s.name)
	}
	x := subject{pool: s.name, volume: volumes[i]}
	if a.Snapshot == "" {
		return x, nil
	}
	for _, snapshot := range s.pool.Snapshots(x.id()) {
		if strings.EqualFold(snapshot.Name, a.Snapshot) {
			return x.at(snapshot), nil
		}
	}
	return subject{}, fmt.Errorf("volume %s has no snapshot %q: loris snapshot list %s shows those that it has", x, a.Snapshot, x)
}

// subjects returns every volume, each followed by its snapshots.
func (s *stack) subjects() (all []subject) {
	for _, volume := range s.pool.Volumes() {
		x := subject{pool: s.name, volume: volume}
		all = append(all, x)
		for _, snapshot := range s.pool.Snapshots(volume.ID) {
			all = append(all, x.at(snapshot))
		}
	}
	return all
}

// pathFinder returns a function that gives a file's path from its volume's root.
// That of a volume other than the main one begins with its name and a colon. A
// file without a name gives [file.ErrNotFound].
func (s *stack) pathFinder() func(file.ID) (string, error) {
	roots := map[file.VolumeID]string{}
	for _, x := range s.subjects() {
		if x.volume.ID != logical.MainVolume {
			roots[x.id()] = x.volume.Name + ":"
		}
		if x.isSnapshot() {
			roots[x.id()] += "/" + naming.SnapshotsFolder + "/" + x.snapshot.Name
		}
	}
	return func(id file.ID) (string, error) {
		path, err := naming.Path(s.cache, id)
		if errors.Is(err, file.ErrNotFound) {
			return "", err
		} else if err != nil {
			path = fmt.Sprintf("(inode %d, whose path cannot be read)", id.Number)
		}
		return roots[id.Volume] + path, nil
	}
}
