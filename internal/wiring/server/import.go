package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// Identity tells one pool from all others.
type Identity struct {
	Name      state.Name
	ID        physical.PoolID
	Encrypted bool // as its first device has it
}

// Identify returns the one pool that some devices belong to, and its name in the state folder:
// the one that it has there already, or else alias if that is given, or else that of its
// label. It refuses a name that another pool has. It only reads, and needs no lock.
func Identify(home state.Home, devices []spec.Device, alias state.Name) (Identity, error) {
	label, err := commonLabel(devices)
	if err != nil {
		return Identity{}, err
	}
	name, err := state.ParseName(label.PoolName)
	if err != nil {
		return Identity{}, fmt.Errorf("the label of %s is not valid: %w", devices[0].Path, err)
	}
	known := knownAs(home, label.Pool)
	if known != "" && alias != "" && known != alias {
		return Identity{}, fmt.Errorf("%s belongs to the pool that is known here as %s, and a pool has one name: leave --as out", devices[0].Path, known)
	}
	name = cmp.Or(known, alias, name)
	_, err = recordFor(home.Folder(name), label.Pool)
	return Identity{name, label.Pool, label.Encrypted}, err
}

// knownAs returns the name that a pool has in the state folder, or "".
func knownAs(home state.Home, id physical.PoolID) state.Name {
	folders, _ := home.Folders() // if they cannot be listed, the pool's own cannot be used either
	for _, folder := range folders {
		if record, err := folder.Load(); err == nil && record.ID == id {
			return folder.Pool
		}
	}
	return ""
}

// Answering divides the devices to import into those that answer and those that hang. It fails
// if all hang.
func Answering(devices []spec.Device, watcher control.Watcher) (answering, hung []spec.Device, err error) {
	answering, hung = members.Answering(devices)
	if len(answering) == 0 {
		return nil, nil, fmt.Errorf("cannot import %s: it does not answer: check its cable and its power, or name another device of the pool", hung[0].Path)
	}
	for _, d := range hung {
		watcher.Note(fmt.Sprintf("%s does not answer, and is left out: once it does, run loris import %[1]s", d.Path))
	}
	return answering, hung, nil
}

// Import records where an unmounted pool's devices lie, and describes the pool. It
// writes only to a named device that has the signature of other software, to erase that.
func Import(ctx context.Context, lock *state.Lock, pool Identity, devices, hung []spec.Device, watcher control.Watcher) (api.Status, error) {
	record, err := recordFor(lock.Folder, pool.ID)
	if err != nil {
		return api.Status{}, err
	}
	for _, d := range hung {
		rememberHung(&record, d.Path)
	}
	if err := gather(&record, devices, lock.Keys, watcher); err != nil {
		return api.Status{}, err
	}
	for _, d := range devices {
		if err := reclaimAt(record, state.HintFor(d), watcher); err != nil {
			return api.Status{}, err
		}
	}
	if err := lock.Save(record); err != nil {
		return api.Status{}, fmt.Errorf("cannot remember pool %s: %w: make room, or set %s to another folder", pool.Name, err, state.HomeVariable)
	}
	return Run(ctx, lock, api.GetStatus{}, watcher)
}

// commonLabel returns a label of the one pool that all the devices belong to.
func commonLabel(devices []spec.Device) (physical.Label, error) {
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
		case err != nil && !members.IsReused(err):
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
func recordFor(folder state.Folder, id physical.PoolID) (state.Record, error) {
	name := folder.Pool
	record, err := folder.Load()
	switch {
	case errors.Is(err, state.ErrUnknown), errors.Is(err, state.ErrDamaged):
		return state.Record{Name: name, ID: id}, nil
	case err == nil && record.ID != id:
		err = fmt.Errorf("another pool named %s is known here (ID %.8s, and this one's is %.8s): "+
			"give this one another name with loris import --as NAME, or set %s to another folder for it", name, record.ID, id, state.HomeVariable)
	}
	return record, err
}

// gather brings a record up to date with the named devices.
func gather(record *state.Record, devices []spec.Device, chain *keys.Chain, watcher control.Watcher) error {
	var hints []state.Hint
	for _, d := range devices {
		hints = append(hints, state.HintFor(d))
	}
	named := members.SearchNamed(record.ID, hints, true)
	defer named.Close()
	for _, f := range named {
		if errors.Is(f.Err, members.ErrBucket) {
			return fmt.Errorf("cannot import %w", f.Err)
		} else if f.Err != nil {
			return fmt.Errorf("cannot import %w: release it first; its pool may be mounted from another state folder", f.Err)
		}
	}
	others := searchRest(record, named, watcher)
	defer others.Close()

	options := logical.Options{ReadOnly: true, Manual: true}
	found := slices.Concat(named, others)
	pool, err := assemble(*record, found, chain, options)
	if errors.Is(err, logical.ErrSplit) && len(others.Members()) > 0 {
		// To name one half is to choose it.
		pool, err = assemble(*record, named, chain, options)
		if err == nil {
			found, record.Generation = named, 0
			dropPaths(watcher, record, others, "it belongs to the other half of the pool, or was not named with this one")
		}
	}
	if err != nil {
		return err
	}
	defer func() { _ = pool.Close() }() // nothing was written
	record.Encrypted = pool.keyring != nil
	for _, f := range found[:len(named)] {
		if errors.Is(f.Err, members.ErrPlain) {
			return fmt.Errorf("cannot import %w", f.Err)
		}
		if !slices.ContainsFunc(pool.Devices(), func(d logical.Device) bool { return d.ID == f.ID }) {
			return fmt.Errorf("%s was removed from pool %s, or replaced: leave it out, or add it anew with loris device add --force", f.Path, record.Name)
		}
	}
	rememberPaths(record, found)
	for _, f := range named {
		record.SetOffline(f.ID, false)
	}
	record.Generation = max(record.Generation, pool.Generation())
	return nil
}

// searchRest opens the known devices that were not named. It drops the paths of
// those that would keep the pool from opening.
func searchRest(record *state.Record, named members.Findings, watcher control.Watcher) (rest members.Findings) {
	hints := slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		return slices.ContainsFunc(named, func(f members.Found) bool { return device.Same(f.Path, h.Path) })
	})
	for _, f := range members.Search(record.ID, hints, true) {
		one := members.Findings{f}
		switch {
		case f.Ours() && errors.Is(f.Err, physical.ErrTruncated):
			dropPaths(watcher, record, one, "it is truncated")
		case f.Ours() && slices.ContainsFunc(named, func(other members.Found) bool { return other.ID == f.ID }):
			dropPaths(watcher, record, one, "it has the same label as a device that was named")
			one.Close()
		default:
			rest = append(rest, f)
		}
	}
	return rest
}

// dropPaths forgets where some of the pool's devices were found.
func dropPaths(watcher control.Watcher, record *state.Record, found members.Findings, why string) {
	for _, f := range found {
		if f.Ours() {
			record.Devices = slices.DeleteFunc(record.Devices, func(h state.Hint) bool { return device.Same(h.Path, f.Path) })
			watcher.Note(fmt.Sprintf("pool %s no longer uses %s: %s", record.Name, f.Path, why))
		}
	}
}
