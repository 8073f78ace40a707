package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/server/backup"
	"loris/logical"
)

// useTable counts the commands that read a snapshot or fill a volume, which they do for too
// long to hold catalog.changing. A use begins under that lock.
type useTable struct {
	mu     sync.Mutex
	counts map[file.VolumeID]int
}

func (t *useTable) begin(ids ...file.VolumeID) (end func()) {
	t.add(ids, 1)
	return func() { t.add(ids, -1) }
}

func (t *useTable) add(ids []file.VolumeID, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[file.VolumeID]int{}
	}
	for _, id := range ids {
		t.counts[id] += n
		if t.counts[id] == 0 {
			delete(t.counts, id)
		}
	}
}

func (t *useTable) has(id file.VolumeID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[id] > 0
}

func (c *catalog) backups() backup.Store { return backup.Store{Pool: c.pool.Pool, Cache: c.cache} }

// findAndRead finds snapshots, and keeps them from expiring until release is called.
func (c *catalog) findAndRead(addresses ...api.Address) (found []subject, release func(), err error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	for _, a := range addresses {
		x, err := c.find(a)
		if err != nil {
			return nil, nil, err
		}
		found = append(found, x)
	}
	return found, c.uses.begin(idsOf(found)...), nil
}

// shown returns where the files lie that users see of a subject.
func (c *catalog) shown(x subject) file.VolumeID { return c.pool.History().Shown(x.id()) }

// ensureIdle refuses a volume, of any name, that a command is filling. The caller holds
// catalog.changing.
func (c *catalog) ensureIdle(name string) error {
	staged, _ := c.pool.History().StageNamed(name)
	// A command still has its volume for a moment after the stage has ended.
	isBusy := func(v logical.Volume) bool { return strings.EqualFold(v.Name, name) && c.uses.has(v.ID) }
	if c.uses.has(staged.ID) || slices.ContainsFunc(c.pool.Volumes(), isBusy) {
		return fmt.Errorf("volume %s/%s is being received or cloned: wait for that command, or interrupt it", c.pool.name, name)
	}
	return nil
}

// explainHidden returns why a name leads to no volume, if a hidden one has it.
func (c *catalog) explainHidden(name string) error {
	v, staged := c.pool.History().StageNamed(name)
	if !staged || !v.IsHidden() {
		return nil
	}
	if err := c.ensureIdle(name); err != nil {
		return err
	}
	return fmt.Errorf("there is no volume %[1]s/%[2]s yet, as its first transfer is unfinished: repeat that to resume it, or run loris receive %[1]s/%[2]s --abort",
		c.pool.name, v.Name)
}

// ensureUnused refuses a name for a new volume if one has it. The caller holds catalog.changing.
func (c *catalog) ensureUnused(name string) error {
	if x, err := c.find(api.Address{Volume: name}); err == nil {
		return fmt.Errorf("there is already a volume %s: choose another name", x)
	}
	return c.explainHidden(name)
}

// takeBack gives a volume back to its users, by dropping any transfer that is unfinished.
// The caller holds catalog.changing.
func (c *catalog) takeBack(x subject, note func(string)) error {
	if err := c.ensureIdle(x.volume.Name); err != nil {
		return err
	}
	if _, staged := c.pool.History().StageNamed(x.volume.Name); !staged || !c.pool.writable {
		return nil
	}
	volume := x.at(file.Snapshot{})
	if err := c.backups().Abandon(volume.id()); err != nil {
		return c.pool.refused("drop the unfinished transfer to "+volume.String(), err)
	}
	note(fmt.Sprintf("the unfinished transfer to %s has been dropped, and will begin anew", volume))
	return nil
}

// refusedUnlessEnded is refused for work that ends when a context does.
func (p *namedPool) refusedUnlessEnded(ctx context.Context, action string, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return p.refused(action, cause)
}
