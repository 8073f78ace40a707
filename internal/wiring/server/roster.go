package server

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"loris/internal/wiring/api"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// roster ties the devices of a pool to the paths at which they were last seen.
type roster struct {
	pool   *namedPool
	record *recordKeeper
	mounts *mountTable
	keys   *keyKeeper
	log    *slog.Logger

	handles handles
	reused  reusedDisks
	disks   diskMap
	lookout lookout

	places    map[string]members.Occupant // as they were when the pool was opened
	flapping  sync.Map                    // the IDs of the devices that no longer rejoin by themselves
	rejoining sync.Mutex
}

// rememberFound records the paths at which the pool was opened.
func (r *roster) rememberFound(found members.Findings) {
	record := r.record.current()
	r.handles.keep(found.Members()...)
	for _, f := range found {
		if members.IsReused(f.Err) {
			r.reused.note(f.ID, f.Hint)
		}
		if f.Member == nil {
			continue
		}
		r.disks.locate(f.Hint)
		if r.pool.writable && r.isOffline(f.ID) {
			r.setOffline(f.ID, false)
		}
		if d, ok := r.pool.member(f.ID); ok && f.Path != record.Hint(f.ID).Path {
			r.log.Info("device has a new path", "device", d.Name, "path", f.Path, "was", record.Hint(f.ID).Path)
		}
	}
	r.record.update(func(record *state.Record) { rememberPaths(record, found) })
	r.rememberTimeout()
}

func rememberPaths(r *state.Record, found members.Findings) {
	for _, f := range found {
		if f.Member != nil {
			r.Remember(f.Hint)
		} else if members.IsHung(f.Err) {
			rememberHung(r, f.Path)
		}
	}
}

// remember records where some devices lie.
func (r *roster) remember(hints ...state.Hint) {
	for _, hint := range hints {
		r.disks.locate(hint)
	}
	r.record.update(func(record *state.Record) {
		for _, hint := range hints {
			record.Remember(hint)
		}
	})
	r.rememberTimeout()
}

// forgetDeparted drops the hints of devices that are not in the pool. None may be
// about to join it.
func (r *roster) forgetDeparted() {
	devices := r.pool.Devices()
	r.record.update(func(record *state.Record) {
		record.Devices = slices.DeleteFunc(record.Devices, func(h state.Hint) bool {
			return !slices.ContainsFunc(devices, func(d logical.Device) bool { return d.ID == h.ID })
		})
	})
}

// memberAt returns the device of the pool whose label is at a path.
func (r *roster) memberAt(hint state.Hint) (logical.Device, bool) {
	label, _ := members.Peek(hint)
	return r.pool.member(label.Device)
}

// holds reports whether a path is that of a member. A bucket has no lock, and can be
// spelled in many ways, so any with the member's label counts.
func (r *roster) holds(member logical.Device, path string) bool {
	record := r.record.current()
	return spec.IsBucket(path) || device.Same(record.Hint(member.ID).Path, path)
}

func (r *roster) describe() (devices []api.DeviceStatus) {
	record := r.record.current()
	all := r.pool.Devices()
	for _, d := range all {
		status := api.DeviceStatus{
			Name: d.Name, ID: d.ID.String(), Path: record.Hint(d.ID).Path, State: d.State,
			Class: d.Class.String(), Layout: d.Layout, Speeds: api.Speeds(d.Speeds),
			Size: d.Size, Used: d.Used, Free: d.Free, Cached: d.Cached, Metadata: d.Metadata, Leaving: d.Leaving,
			ReadErrors: d.ReadErrors, WriteErrors: d.WriteErrors, ChecksumErrors: d.ChecksumErrors,
		}
		tally := record.Scrub.Tally(d.ID)
		status.NewErrors, status.Recurring = max(0, faultsOf(d)-tally.Errors), tally.Recurring
		status.Undeleted, status.Versioned = api.Undeleted(r.undeleted(record, d)), r.keepsVersions(d)
		status.Latency, status.Slow, status.Waiting, status.Needed = d.Latency.Seconds(), d.Slow, d.Waiting.Seconds(), d.Needed
		status.Stuck, status.Flapping = d.Stuck, isAway(d.State) && r.isFlapping(d.ID)
		status.Tier, status.Probed, status.Shown, status.Quicker = d.Tier+1, d.Probed, api.Speeds(d.Shown), d.Quicker
		status.Detail = d.Abandoned
		if isAway(d.State) && r.isOffline(d.ID) {
			status.State, status.Detail = api.Offline, ""
		}
		devices = append(devices, status)
	}
	var looks sync.WaitGroup
	for i, d := range all {
		if devices[i].State == logical.Missing {
			looks.Go(func() { devices[i].Detail = r.whyMissing(record, d.ID) })
		}
	}
	looks.Wait()
	return devices
}

func (r *roster) whyMissing(record state.Record, id physical.DeviceID) string {
	if why := r.reused.explain(id, &r.lookout); why != "" {
		return why
	}
	hint := record.Hint(id)
	if hint.Path == "" {
		return "its path is not known"
	}
	switch label, err := r.lookout.glance(hint); {
	case err != nil:
		return err.Error()
	case label.Pool != record.ID:
		return fmt.Sprintf("%s now belongs to another pool, named %s", hint.Path, label.PoolName)
	case record.Encrypted && !label.Encrypted:
		return fmt.Sprintf("%s: %v", hint.Path, members.ErrPlain)
	case label.Device != hint.ID:
		return hint.Path + " is now another device of this pool"
	}
	return hint.Path + " is there, but was absent or could not be opened when the pool was"
}

// condition returns a device's state, with the reason if that is known.
func condition(d api.DeviceStatus) string {
	if d.Detail == "" {
		return string(d.State)
	}
	return fmt.Sprintf("%s (%s)", d.State, d.Detail)
}

func (r *roster) logAbsences() {
	for _, d := range r.describe() {
		if d.State != logical.Online {
			r.log.Warn("the pool is degraded", "device", d.Name, "state", d.State, "path", d.Path, "cause", d.Detail)
		}
	}
}

// degradation returns a warning if any device is not online.
func (r *roster) degradation() string {
	var away []string
	for _, d := range r.describe() {
		if d.State != logical.Online {
			away = append(away, fmt.Sprintf("%s is %s", d.Name, condition(d)))
		}
	}
	if len(away) == 0 {
		return ""
	}
	return fmt.Sprintf("pool %s is degraded: %s; loris status %s says what to do", r.pool.name, strings.Join(away, ", "), r.pool.name)
}
