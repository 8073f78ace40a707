package daemon

import (
	"context"
	"errors"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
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
