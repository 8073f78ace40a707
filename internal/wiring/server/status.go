package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

//nolint:unparam // The list of handlers sets the signature.
func getStatus(_ context.Context, s *stack, _ api.GetStatus, watcher control.Watcher) (api.Status, error) {
	return describePool(s, watcher), nil
}

// describePool returns a pool's status. Many commands answer with it.
func describePool(s *stack, watcher control.Watcher) api.Status {
	_ = s.pool.WriteBack() // if this fails, the pool has stopped, and its health says why
	record := s.record.current()
	st := api.Status{
		Name: s.pool.name, ID: record.ID.String(), State: api.Online, Format: s.pool.Format(), Devices: s.devices.describe(),
		Jobs: describeJobs(s.pool), Metrics: s.monitors.urls(), Scrubbed: s.record.lastScrub(),
		ReadOnly: len(s.mounts.served()) > 0 && !s.pool.writable,
		Older:    !s.pool.writable && s.pool.Generation() < record.Generation,
	}
	st.Encrypted = record.Encrypted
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
	policy, _ := file.PolicyOf(s.cache, file.ID{Volume: logical.MainVolume, Number: rootNumber})
	if acting, err := s.pool.Resolve(logical.MainVolume, policy); err == nil {
		st.RAID = acting.RAID.String()
	}
	if space, err := s.pool.Space(logical.MainVolume, policy); err == nil {
		st.Size, st.Free = space.Total, space.Free
	}
	losses, lossErr := s.volumes.losses() // first, as it may meet damage
	health, healthErr := s.pool.Health()
	st.MetadataShort, st.MetadataLost, st.LogLost = health.MetadataShort, health.MetadataLost, health.LogLost
	st.Weak, st.Pending, st.Exposed = health.Weak<<20, health.Pending, health.Exposed
	st.Stalled, st.Stopped = textOf(health.Stalled), textOf(health.Stopped)
	movesErr := describeMovedFiles(s, &st)
	st.Losses = losses
	// What is known of the devices matters most when the index cannot be read.
	damage := errors.Join(healthErr, movesErr, lossErr)
	if damage != nil {
		watcher.Note(fmt.Sprintf("the list of lost files is incomplete: %v: run loris scrub %s", damage, s.pool.name))
	}
	if health.Degraded || damage != nil {
		st.State = api.Degraded
	}
	st.LocalLog = s.pool.logIsLocalOnly()
	st.SharedDisks = s.devices.disks.shared(s.pool.Devices())
	st.Next = nextStep(st)
	return st
}

// rootNumber is the inode number of a volume's root folder.
const rootNumber file.Number = 1

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
