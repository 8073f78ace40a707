package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/internal/daemon/members"
	"loris/internal/daemon/state"
	"loris/logical"
)

// PoolState says whether all of a pool is there.
type PoolState string

// The states of a pool.
const (
	Online   PoolState = "online"
	Degraded PoolState = "degraded"
)

// Status describes a pool. Sizes are bytes.
type Status struct {
	Name     state.Name         `json:"name"`
	ID       string             `json:"id"`
	State    PoolState          `json:"state"`
	Mounts   List[string]       `json:"mounts"`
	Metrics  List[string]       `json:"metrics"`   // their URLs
	ReadOnly bool               `json:"read_only"` // it is mounted so
	RAID     string             `json:"raid"`      // for files whose policy states none
	Size     int64              `json:"size"`      // as df shows it
	Free     int64              `json:"free"`
	Devices  List[DeviceStatus] `json:"devices"`
	// Weak is how much data waits to be mended, in whole mebibytes.
	Weak    int64  `json:"weak"`
	Pending int    `json:"pending_files"` // whose data has yet to follow their policy
	Stalled string `json:"stalled"`       // why background work is left undone
	Stopped string `json:"stopped"`       // why the pool no longer writes
	Resting string `json:"resting"`       // why the mover rests
	// Older says that the devices hold an older state than was last seen.
	Older bool `json:"older"`
	// LocalLog says that a remote device has the checkpoints, but not the intent log:
	// losing all local devices would return the pool to its last checkpoint.
	LocalLog bool `json:"local_log"`
	// Scrubbed is when the last scrub ended, if the state folder knows of one.
	Scrubbed time.Time `json:"last_scrub,omitzero"`
	// Crowded are the volumes that have nearly reached their quotas.
	Crowded List[string] `json:"volumes_near_quota"`
	Losses
	Next string `json:"next_step"`
}

// DeviceStatus describes a device of a pool.
type DeviceStatus struct {
	Name           logical.DeviceName `json:"name"`
	ID             string             `json:"id"`
	Path           string             `json:"path"` // where it was last seen
	State          logical.State      `json:"state"`
	Detail         string             `json:"detail"` // why it is missing
	Class          string             `json:"class"`
	Layout         string             `json:"layout"`
	Speeds         Speeds             `json:"speeds"`
	Size           int64              `json:"size"`
	Used           int64              `json:"used"`
	Free           int64              `json:"free"`
	Metadata       bool               `json:"metadata"`
	Leaving        bool               `json:"leaving"`
	ReadErrors     int64              `json:"read_errors"`
	WriteErrors    int64              `json:"write_errors"`
	ChecksumErrors int64              `json:"checksum_errors"`
	// NewErrors have come since the last scrub. Recurring says that errors had come both
	// before the scrub before it, and after.
	NewErrors int64 `json:"new_errors"`
	Recurring bool  `json:"recurring_errors"`
}

// condition returns the device's state, with the reason if that is known.
func (d DeviceStatus) condition() string {
	if d.Detail == "" {
		return string(d.State)
	}
	return fmt.Sprintf("%s (%s)", d.State, d.Detail)
}

// Speeds are a device's, in bytes and in requests a second.
type Speeds struct {
	SequentialRead  float64 `json:"sequential_read"`
	SequentialWrite float64 `json:"sequential_write"`
	RandomRead      float64 `json:"random_read"`
	RandomWrite     float64 `json:"random_write"`
}

// Losses lists the files that have data which cannot be read.
type Losses struct {
	LostFiles List[string] `json:"lost_files"` // paths from the volume's root
	MoreLost  bool         `json:"more_lost_files"`
}

const maxLost = 1000

// GetStatus describes a pool.
type GetStatus struct{}

func (GetStatus) needs() needs { return needs{} }

func (GetStatus) run(_ context.Context, s *stack, watcher control.Watcher) (Status, error) {
	_ = s.pool.WriteBack() // if this fails, the pool has stopped, and its health says why
	record := s.memo.current()
	st := Status{
		Name: s.name, ID: record.ID.String(), State: Online, Devices: s.devices(),
		Metrics: s.monitors.urls(), Scrubbed: s.memo.lastScrub(),
		ReadOnly: len(s.served()) > 0 && !s.options.write,
		Older:    !s.options.write && s.pool.Generation() < record.Generation,
	}
	for _, m := range s.served() {
		if !m.ended() {
			st.Mounts = append(st.Mounts, m.dir)
		}
	}
	if s.engine != nil {
		st.Resting = s.engine.Resting()
	}
	for _, v := range s.pool.Volumes() {
		if nearlyFull(v.Quota-v.Used, v.Quota) {
			st.Crowded = append(st.Crowded, v.Name)
		}
	}
	policy, _ := file.PolicyOf(s.cache, file.ID{Volume: logical.MainVolume, Number: rootNumber})
	if acting, err := s.pool.Resolve(logical.MainVolume, policy); err == nil {
		st.RAID = acting.RAID.String()
	}
	if space, err := s.pool.Space(logical.MainVolume, policy); err == nil {
		st.Size, st.Free = space.Total, space.Free
	}
	health, healthErr := s.pool.Health()
	st.Weak, st.Pending = health.Weak<<20, health.Pending
	st.Stalled, st.Stopped = textOf(health.Stalled), textOf(health.Stopped)
	losses, lossErr := s.losses()
	st.Losses = losses
	// What is known of the devices matters most when the index cannot be read.
	damage := errors.Join(healthErr, lossErr)
	if damage != nil {
		watcher.Note(fmt.Sprintf("the list of lost files is incomplete: %v: run loris scrub %s", damage, s.name))
	}
	if health.Degraded || damage != nil {
		st.State = Degraded
	}
	st.LocalLog = s.logIsLocalOnly()
	st.Next = st.nextStep()
	return st, nil
}

// rootNumber is the inode number of a volume's root folder.
const rootNumber file.Number = 1

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (s *stack) devices() (devices []DeviceStatus) {
	record := s.memo.current()
	for _, d := range s.pool.Devices() {
		status := DeviceStatus{
			Name: d.Name, ID: d.ID.String(), Path: record.Hint(d.ID).Path, State: d.State,
			Class: d.Class.String(), Layout: d.Layout, Speeds: Speeds(d.Speeds),
			Size: d.Size, Used: d.Used, Free: d.Free, Metadata: d.Metadata, Leaving: d.Leaving,
			ReadErrors: d.ReadErrors, WriteErrors: d.WriteErrors, ChecksumErrors: d.ChecksumErrors,
		}
		tally := record.Scrub.Tally(d.ID)
		status.NewErrors, status.Recurring = max(0, faultsOf(d)-tally.Errors), tally.Recurring
		if d.State == logical.Missing {
			status.Detail = whyMissing(record, record.Hint(d.ID))
		}
		devices = append(devices, status)
	}
	return devices
}

func whyMissing(record state.Record, hint state.Hint) string {
	if hint.Path == "" {
		return "its path is not known"
	}
	switch label, err := members.Glance(hint); {
	case err != nil:
		return err.Error()
	case label.Pool != record.ID:
		return fmt.Sprintf("%s now belongs to another pool, named %s", hint.Path, label.PoolName)
	case label.Device != hint.ID:
		return hint.Path + " is now another device of this pool"
	}
	return hint.Path + " is there, but was absent or could not be opened when the pool was"
}

func (s *stack) losses() (l Losses, err error) {
	ids, err := s.pool.LostFiles(maxLost + 1)
	if l.MoreLost = len(ids) > maxLost; l.MoreLost {
		ids = ids[:maxLost]
	}
	l.LostFiles = s.paths(ids)
	return l, err
}

// paths returns the sorted paths of files. Those that have been removed are left out.
func (s *stack) paths(ids []file.ID) (paths []string) {
	pathOf := s.pathFinder()
	for _, id := range ids {
		if path, err := pathOf(id); err == nil {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

func (s *stack) logAbsences() {
	for _, d := range s.devices() {
		if d.State != logical.Online {
			s.options.log.Warn("the pool is degraded", "device", d.Name, "state", d.State, "path", d.Path, "cause", d.Detail)
		}
	}
}

// degradation returns a warning if any device is not online.
func (s *stack) degradation() string {
	var away []string
	for _, d := range s.devices() {
		if d.State != logical.Online {
			away = append(away, fmt.Sprintf("%s is %s", d.Name, d.condition()))
		}
	}
	if len(away) == 0 {
		return ""
	}
	return fmt.Sprintf("pool %s is degraded: %s; loris status %s says what to do", s.name, strings.Join(away, ", "), s.name)
}
