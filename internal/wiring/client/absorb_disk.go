package client

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/wiring/absorb"
	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
)

// prepareDisk refuses now what would keep the disk from joining after hours of copying.
func (a *absorber) prepareDisk(ctx context.Context, status api.Status) (err error) {
	a.Begin("checking the disk")
	a.disk, err = absorb.OpenDisk(ctx, a.Source, a.ThenAdd.Path)
	if err != nil {
		return err
	}
	size, err := a.disk.Size()
	if err != nil {
		return err
	}
	if _, err := Ask[api.Done](ctx, a.Client, a.folder, api.TryDevice{Device: *a.ThenAdd, Size: size}); err != nil {
		return err
	}
	return a.checkPool(status)
}

func holdsMember(source string, d api.DeviceStatus, status api.Status) error {
	return fmt.Errorf("the source %q holds %s, a device of pool %s: move that elsewhere first, with loris device replace", source, d.Path, status.Name)
}

// checkPool refuses a pool that should not be trusted with the only copy.
func (a *absorber) checkPool(status api.Status) error {
	for _, d := range status.Devices {
		if !spec.IsBucket(d.Path) && a.disk.Holds(d.Path) {
			return holdsMember(a.Source, d, status)
		}
	}
	if status.State != api.Online || status.Stopped != "" || status.Incomplete || status.MetadataLost {
		return fmt.Errorf("pool %s is degraded, so it must not get the only copy: follow the next step in loris status %[1]s", status.Name)
	}
	if i := slices.IndexFunc(status.Devices, func(d api.DeviceStatus) bool { return d.NewErrors > 0 }); i >= 0 {
		return fmt.Errorf("device %s of pool %s has had errors, so the pool must not get the only copy: run loris scrub %[2]s first",
			status.Devices[i].Name, status.Name)
	}
	return nil
}

// releaseDisk unmounts the source, once its copy is equal and durable.
func (a *absorber) releaseDisk(ctx context.Context) error {
	status, err := Ask[api.Status](ctx, a.Client, a.folder, api.GetStatus{})
	if err != nil {
		return err
	}
	if err := a.checkPool(status); err != nil {
		return err
	}
	if err := a.checkDest(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return a.disk.Unmount()
}

func (a *absorber) addDisk(ctx context.Context) error {
	a.Begin("formatting and probing")
	_, err := Ask[api.Status](ctx, a.Client, a.folder, api.AddDevices{Devices: []spec.Device{*a.ThenAdd}, Force: true})
	if err != nil {
		return fmt.Errorf("%w\nAll files are safe in the pool, and %q is unmounted. Unless loris status lists the device, finish with: loris device add %s %s --force",
			err, a.Source, a.folder.Mount.Pool(), a.ThenAdd.Path)
	}
	a.result.Added = string(a.ThenAdd.Name)
	return nil
}

// describeProtection only adds advice, so it gives none if it cannot find out.
func (a *absorber) describeProtection(ctx context.Context) {
	settings, _, _ := readSettings(a.Dest)
	raid, err := file.ParseRAID(settings["raid"])
	if err != nil {
		return
	}
	a.result.RAID, a.result.Unprotected = raid.String(), raid.Spare == 0
	if !a.result.Unprotected {
		return
	}
	level := "raid5"
	if status, err := Ask[api.Status](ctx, a.Client, a.folder, api.GetStatus{}); err == nil && len(status.Devices) < 3 {
		level = "mirror"
	}
	volume, _, _ := strings.Cut(a.folder.Mount.Source, "@")
	a.result.Next = fmt.Sprintf("loris volume set %s --raid %s", volume, level)
}
