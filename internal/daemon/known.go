package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"loris/internal/daemon/control"
	"loris/internal/daemon/members"
	"loris/internal/daemon/state"
	"loris/physical/device"
)

// Known describes a pool as the state folder remembers it.
type Known struct {
	Name    state.Name   `json:"name"`
	ID      string       `json:"id"`
	Mounts  List[string] `json:"mounts"`
	Devices List[string] `json:"devices"` // their paths
}

// List returns the known pools. It opens no device, and takes no lock.
func (c Client) List(ctx context.Context) (pools List[Known], err error) {
	folders, err := c.Home.Folders()
	for _, folder := range folders {
		record, err := folder.Load()
		if err != nil {
			c.Watcher.Note(err.Error())
			continue
		}
		known := Known{Name: record.Name, ID: record.ID.String()}
		for _, hint := range record.Devices {
			known.Devices = append(known.Devices, hint.Path)
		}
		served, err := call[[]servedMount](ctx, c, folder, listMounts{})
		if err != nil && !errors.Is(err, control.ErrNoDaemon) {
			c.Watcher.Note(err.Error())
		}
		for _, m := range served {
			known.Mounts = append(known.Mounts, m.Dir)
		}
		pools = append(pools, known)
	}
	return pools, err
}

// Destroy erases the labels of those of a pool's devices that it finds, and then
// forgets the pool. It returns their paths.
func (c Client) Destroy(ctx context.Context, pool state.Name) (erased []string, err error) {
	lock, err := c.lock(ctx, pool)
	if err != nil {
		return nil, unmountFirst(err, "")
	}
	defer lock.Release()
	record, err := lock.Load()
	if errors.Is(err, state.ErrDamaged) {
		c.Watcher.Note("the list of the pool's devices is damaged, so they keep their labels")
	} else if err != nil {
		return nil, err
	}
	found := members.Search(record.ID, record.Devices, false)
	defer found.Close()
	for _, f := range found {
		if f.Ours() && errors.Is(f.Err, device.ErrBusy) {
			return nil, fmt.Errorf("cannot destroy pool %s: %w", pool, obstacle(f, found))
		}
	}
	for _, f := range found {
		if f.Member != nil {
			f.Err = f.Member.Erase()
		}
		switch {
		case f.Err == nil:
			erased = append(erased, f.Path)
		case errors.Is(f.Err, fs.ErrNotExist):
			c.Watcher.Note(fmt.Sprintf("%s was not found, and keeps its label if it exists elsewhere", f.Path))
		default:
			c.Watcher.Note(fmt.Sprintf("not erased: %v", f.Err))
		}
	}
	if err := lock.Erase(); err != nil {
		return erased, fmt.Errorf("pool %s is destroyed, but its state is left: %w: remove %s", pool, err, lock.Path)
	}
	return erased, nil
}
