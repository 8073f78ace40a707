package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

// getStatus waits for no device and no lock beyond a moment.
//
//nolint:unparam // The list of handlers sets the signature.
func getStatus(_ context.Context, s *stack, _ api.GetStatus, watcher control.Watcher) (api.Status, error) {
	start := time.Now()
	s.briefly(s.pool.WriteBack)
	return assembleStatus(s, start, watcher), nil
}

// describePool returns a pool's status for a command that has done its work. Many answer with it.
func describePool(s *stack, watcher control.Watcher) api.Status {
	_, _ = s.errands.drain.run(&s.errands, s.heldUpAfter(time.Now().Add(readPatience)), s.pool.WriteBack) // if it fails, the pool's health says why
	return assembleStatus(s, time.Now(), watcher)
}

func assembleStatus(s *stack, start time.Time, watcher control.Watcher) api.Status {
	found, complete := s.errands.findings.run(&s.errands, s.heldUpAfter(start.Add(readPatience)), func() findings { return examine(s) })
	if !complete {
		found = findings{}
		describeHealth(&found.Status, s.pool.Condition())
	}
	if found.damage != nil {
		watcher.Note(fmt.Sprintf("the list of lost files is incomplete: %v: run loris scrub %s", found.damage, s.pool.name))
	}
	st, record := found.Status, s.record.current()
	st.Name, st.ID, st.Format, st.Encrypted, st.Incomplete = s.pool.name, record.ID.String(), s.pool.Format(), record.Encrypted, !complete
	st.Devices, st.Jobs, st.Metrics, st.Scrubbed = s.devices.describe(), describeJobs(s.pool), s.monitors.urls(), s.record.lastScrub()
	st.ReadOnly = len(s.mounts.served()) > 0 && !s.pool.writable
	st.Older = !s.pool.writable && s.pool.Generation() < record.Generation
	for _, m := range s.mounts.served() {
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
	if slices.ContainsFunc(st.Devices, func(d api.DeviceStatus) bool { return isAway(d.State) }) { // if only since a moment ago
		st.State = api.Degraded
	}
	st.LocalLog = s.pool.logIsLocalOnly()
	st.SharedDisks = s.devices.disks.shared(s.pool.Devices())
	st.Next = nextStep(st)
	return st
}

// findings are the part of a status that may have to be read from the devices.
type findings struct {
	api.Status
	damage error // that kept some of it from being read
}

func examine(s *stack) findings {
	var st api.Status
	policy, _ := file.PolicyOf(s.cache, file.ID{Volume: logical.MainVolume, Number: rootNumber})
	if acting, err := s.pool.Resolve(logical.MainVolume, policy); err == nil {
		st.RAID = acting.RAID.String()
	}
	if space, err := s.pool.Space(logical.MainVolume, policy); err == nil {
		st.Size, st.Free = space.Total, space.Free
	}
	losses, lossErr := s.volumes.losses() // first, as it may meet damage
	health, healthErr := s.pool.Health()
	describeHealth(&st, health)
	movesErr := describeMovedFiles(s, &st)
	st.Losses = losses
	// What is known of the devices matters most when the index cannot be read.
	damage := errors.Join(healthErr, movesErr, lossErr)
	if damage != nil {
		st.State = api.Degraded
	}
	return findings{st, damage}
}

func describeHealth(st *api.Status, health logical.Health) {
	st.MetadataShort, st.MetadataLost, st.LogLost = health.MetadataShort, health.MetadataLost, health.LogLost
	st.Weak, st.Pending, st.Exposed = health.Weak<<20, health.Pending, health.Exposed
	st.Stalled, st.Stopped = textOf(health.Stalled), textOf(health.Stopped)
	st.State = api.Online
	if health.Degraded {
		st.State = api.Degraded
	}
}

// rootNumber is the inode number of a volume's root folder.
const rootNumber file.Number = 1

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
