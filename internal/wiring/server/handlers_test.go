package server

import (
	"slices"
	"testing"
)

// A daemon outlives an upgrade of the program, so each must know the other's requests.
func TestTheDaemonTakesTheRequestsOfRelease1(t *testing.T) {
	var names []string
	for _, h := range new(daemon).requests() {
		if slices.Contains(names, h.Name()) {
			t.Errorf("two requests are named %s", h.Name())
		}
		names = append(names, h.Name())
	}
	for _, name := range []string{
		"addMount", "attendMount", "unmount", "listMounts", "GetStatus", "Scrub",
		"AddDevices", "RemoveDevice", "ReplaceDevice", "BringOnline",
		"CreateVolume", "SetVolume", "DestroyVolume", "ListVolumes",
		"CreateSnapshot", "DestroySnapshot", "Rollback", "ListSnapshots",
		"shareBlocks", "tryPolicy", "settle", "Explain", "Migrate",
		"RunTiering", "SetTiering", "GetActivity", "Survey", "GetReport",
	} {
		if !slices.Contains(names, name) {
			t.Errorf("no request is named %s any more", name)
		}
	}
}
