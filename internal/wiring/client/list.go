package client

import (
	"context"
	"errors"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

// List returns the known pools. It opens no device, and takes no lock.
func (c Client) List(ctx context.Context) (pools api.List[api.Known], err error) {
	folders, err := c.Home.Folders()
	for _, folder := range folders {
		record, err := folder.Load()
		if err != nil {
			c.Watcher.Note(err.Error())
			continue
		}
		known := api.Known{Name: record.Name, ID: record.ID.String()}
		for _, hint := range record.Devices {
			known.Devices = append(known.Devices, hint.Path)
		}
		served, err := call[[]api.ServedMount](ctx, c, folder, api.ListMounts{})
		if err != nil && !errors.Is(err, control.ErrNoDaemon) {
			c.Watcher.Note(err.Error())
		}
		known.Encrypted, known.Locked = record.Encrypted, record.Encrypted && errors.Is(err, control.ErrNoDaemon)
		for _, m := range served {
			known.Mounts = append(known.Mounts, m.Dir)
		}
		pools = append(pools, known)
	}
	return pools, err
}
