package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"loris/internal/daemon/members"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// Import makes a pool known from some of its devices, and describes it. It writes
// to no device. Those that are known already stay, unless they conflict with the
// ones that are named. A mounted pool takes the devices as [BringOnline] does.
func (c Client) Import(ctx context.Context, devices []spec.Device) (Status, error) {
	label, err := identify(devices)
	if err != nil {
		return Status{}, err
	}
	name, err := state.ParseName(label.PoolName)
	if err != nil {
		return Status{}, fmt.Errorf("the label of %s is not valid: %w", devices[0].Path, err)
	}
	if _, err := c.recordFor(name, label.Pool); err != nil {
		return Status{}, err
	}
	lock, err := c.lockAny(ctx, name)
	if errors.As(err, new(mountedError)) {
		return Do[Status](ctx, c, name, BringOnline{devices})
	} else if err != nil {
		return Status{}, err
	}
	defer lock.Release()
	record, err := c.recordFor(name, label.Pool) // again, now that it cannot change
	if err != nil {
		return Status{}, err
	}
	if err := c.gather(&record, devices); err != nil {
		return Status{}, err
	}
	if err := lock.Save(record); err != nil {
		return Status{}, fmt.Errorf("cannot remember pool %s: %w: make room, or set %s to another folder", name, err, state.HomeVariable)
	}
	return c.describe(ctx, lock)
}

// identify returns a label of the one pool that all the devices belong to.
func identify(devices []spec.Device) (physical.Label, error) {
	if err := members.CheckDistinct(devices); err != nil {
		return physical.Label{}, err
	}
	var labels []physical.Label
	for _, d := range devices {
		label, err := members.Peek(state.HintFor(d))
		twin := slices.Index(labels, label)
		switch {
		case errors.Is(err, physical.ErrNewer):
			return label, newerError(err)
		case errors.Is(err, physical.ErrTruncated):
			return label, truncatedError(err, nil)
		case errors.Is(err, members.ErrBucket):
			return label, fmt.Errorf("cannot import %w", err)
		case err != nil:
			return label, fmt.Errorf("cannot import %w: check the path, or leave it out; import never formats, as loris create does", err)
		case len(labels) > 0 && label.Pool != labels[0].Pool:
			return label, fmt.Errorf("%s %w: it is of %s (ID %.8s), and %s is of %s (ID %.8s): import each pool's devices on their own",
				d.Path, members.ErrForeign, label.PoolName, label.Pool, devices[0].Path, labels[0].PoolName, labels[0].Pool)
		case twin >= 0:
			return label, twinsError(devices[twin].Path, d.Path)
		}
		labels = append(labels, label)
	}
	return labels[0], nil
}

// recordFor returns what is known of a pool, which may be nothing.
func (c Client) recordFor(name state.Name, id physical.PoolID) (state.Record, error) {
	record, err := c.Home.Folder(name).Load()
	switch {
	case errors.Is(err, state.ErrUnknown), errors.Is(err, state.ErrDamaged):
		return state.Record{Name: name, ID: id}, nil
	case err == nil && record.ID != id:
		err = fmt.Errorf("another pool named %s is known here (ID %.8s, and this one's is %.8s): "+
			"set %s to another folder for this one, or destroy the other", name, record.ID, id, state.HomeVariable)
	}
	return record, err
}

// gather brings a record up to date with the named devices.
func (c Client) gather(record *state.Record, devices []spec.Device) error {
	var hints []state.Hint
	for _, d := range devices {
		hints = append(hints, state.HintFor(d))
	}
	named := members.Search(record.ID, hints, true)
	defer named.Close()
	for _, f := range named {
		if errors.Is(f.Err, members.ErrBucket) {
			return fmt.Errorf("cannot import %w", f.Err)
		} else if f.Err != nil {
			return fmt.Errorf("cannot import %w: release it first; its pool may be mounted from another state folder", f.Err)
		}
	}
	others := c.searchRest(record, named)
	defer others.Close()

	options := logical.Options{ReadOnly: true, Manual: true}
	found := slices.Concat(named, others)
	pool, err := assemble(record.Name, found, options)
	if errors.Is(err, logical.ErrSplit) && len(others.Members()) > 0 {
		// To name one half is to choose it.
		if pool, err = assemble(record.Name, named, options); err == nil {
			found, record.Generation = named, 0
			c.dropPaths(record, others, "it belongs to the other half of the pool, or was not named with this one")
		}
	}
	if err != nil {
		return err
	}
	defer func() { _ = pool.Close() }() // nothing was written
	for _, f := range named {
		if !slices.ContainsFunc(pool.Devices(), func(d logical.Device) bool { return d.ID == f.ID }) {
			return fmt.Errorf("%s was removed from pool %s, or replaced: leave it out, or add it anew with loris device add --force", f.Path, record.Name)
		}
	}
	rememberPaths(record, found)
	record.Generation = max(record.Generation, pool.Generation())
	return nil
}

// searchRest opens the known devices that were not named. It drops the paths of
// those that would keep the pool from opening.
func (c Client) searchRest(record *state.Record, named members.Findings) (rest members.Findings) {
	hints := slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		return slices.ContainsFunc(named, func(f members.Found) bool { return device.Same(f.Path, h.Path) })
	})
	for _, f := range members.Search(record.ID, hints, true) {
		one := members.Findings{f}
		switch {
		case f.Ours() && errors.Is(f.Err, physical.ErrTruncated):
			c.dropPaths(record, one, "it is truncated")
		case f.Ours() && slices.ContainsFunc(named, func(other members.Found) bool { return other.ID == f.ID }):
			c.dropPaths(record, one, "it has the same label as a device that was named")
			one.Close()
		default:
			rest = append(rest, f)
		}
	}
	return rest
}

// dropPaths forgets where some of the pool's devices were found.
func (c Client) dropPaths(record *state.Record, found members.Findings, why string) {
	for _, f := range found {
		if f.Ours() {
			record.Devices = slices.DeleteFunc(record.Devices, func(h state.Hint) bool { return device.Same(h.Path, f.Path) })
			c.Watcher.Note(fmt.Sprintf("pool %s no longer uses %s: %s", record.Name, f.Path, why))
		}
	}
}
