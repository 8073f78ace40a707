package server

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"loris/cache"
	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/naming"
)

// catalog finds a pool's volumes and snapshots by name, and names their files.
type catalog struct {
	pool  *namedPool
	cache *cache.Cache
	// changing is held while mounts, volumes or snapshots come, go or change.
	changing sync.Mutex
	uses     useTable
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

// root returns what goes before the paths of its files.
func (x subject) root() (prefix string) {
	if x.volume.ID != logical.MainVolume {
		prefix = x.volume.Name + ":"
	}
	if x.isSnapshot() {
		prefix += "/" + naming.SnapshotsFolder + "/" + x.snapshot.Name
	}
	return prefix
}

// find looks an address up, in any case.
func (c *catalog) find(a api.Address) (subject, error) {
	volumes := c.pool.Volumes()
	i := slices.IndexFunc(volumes, func(v logical.Volume) bool {
		return strings.EqualFold(v.Name, a.Volume) || a.Volume == "" && v.ID == logical.MainVolume
	})
	if i < 0 {
		if err := c.explainHidden(a.Volume); err != nil {
			return subject{}, err
		}
		return subject{}, fmt.Errorf("pool %s has no volume %q: loris volume list %s shows those that it has", c.pool.name, a.Volume, c.pool.name)
	}
	x := subject{pool: c.pool.name, volume: volumes[i]}
	if a.Snapshot == "" {
		return x, nil
	}
	for _, snapshot := range c.pool.Snapshots(x.id()) {
		if strings.EqualFold(snapshot.Name, a.Snapshot) {
			return x.at(snapshot), nil
		}
	}
	return subject{}, fmt.Errorf("volume %s has no snapshot %q: loris snapshot list %s shows those that it has", x, a.Snapshot, x)
}

// subjects returns every volume, each followed by its snapshots.
func (c *catalog) subjects() (all []subject) {
	for _, volume := range c.pool.Volumes() {
		x := subject{pool: c.pool.name, volume: volume}
		all = append(all, x)
		for _, snapshot := range c.pool.Snapshots(volume.ID) {
			all = append(all, x.at(snapshot))
		}
	}
	return all
}

// places returns the subjects by their IDs.
func (c *catalog) places() map[file.VolumeID]subject {
	places := map[file.VolumeID]subject{}
	for _, x := range c.subjects() {
		places[x.id()] = x
	}
	return places
}

// isBlank reports whether a volume has yet to get its root folder, as after a
// crash in the middle of its creation.
func (c *catalog) isBlank(x subject) bool {
	ids, err := c.cache.List(file.ID{Volume: x.id()}, 1)
	return err == nil && len(ids) == 0 && x.id() != logical.MainVolume
}

func (c *catalog) ensureRoot(x subject) error {
	if !c.isBlank(x) {
		return nil
	}
	if err := naming.Format(c.cache, x.id(), uint32(os.Geteuid()), uint32(os.Getegid())); err != nil {
		return err
	}
	return c.pool.Checkpoint()
}

// pathFinder returns a function that gives a file's path from its volume's root.
// That of a volume other than the main one begins with its name and a colon. A
// file without a name gives [file.ErrNotFound].
func (c *catalog) pathFinder() func(file.ID) (string, error) {
	roots := map[file.VolumeID]string{}
	for _, x := range c.subjects() {
		roots[x.id()] = x.root()
	}
	return func(id file.ID) (string, error) {
		path, err := naming.Path(c.cache, id)
		if errors.Is(err, file.ErrNotFound) {
			return "", err
		} else if err != nil {
			path = fmt.Sprintf("(inode %d, whose path cannot be read)", id.Number)
		}
		return roots[id.Volume] + path, nil
	}
}

// pathOrEmpty returns a file's path, or "" if it is gone.
func (c *catalog) pathOrEmpty(id file.ID) string {
	path, _ := c.pathFinder()(id)
	return path
}

// paths returns the sorted paths of files. Those that have been removed are left out.
func (c *catalog) paths(ids []file.ID) (paths []string) {
	pathOf := c.pathFinder()
	for _, id := range ids {
		if path, err := pathOf(id); err == nil {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

const maxLost = 1000

func (c *catalog) losses() (l api.Losses, err error) {
	ids, err := c.pool.LostFiles(maxLost + 1)
	l.MoreLost = len(ids) > maxLost
	if l.MoreLost {
		ids = ids[:maxLost]
	}
	l.LostFiles = c.paths(ids)
	return l, err
}
