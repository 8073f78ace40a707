package server

import (
	"fmt"
	"slices"
	"strings"

	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
	"loris/logical"
	"loris/naming"
)

// nextStep returns the most urgent thing for a pool's owner to do, or "".
func nextStep(st api.Status) string {
	first := func(match func(api.DeviceStatus) bool) logical.DeviceName {
		if i := slices.IndexFunc(st.Devices, match); i >= 0 {
			return st.Devices[i].Name
		}
		return ""
	}
	away := first(func(d api.DeviceStatus) bool { return isAway(d.State) && !d.Leaving })
	broken := first(func(d api.DeviceStatus) bool { return d.State == logical.Broken && !d.Leaving })
	evacuating := first(func(d api.DeviceStatus) bool { return d.Leaving })
	replaced := first(func(d api.DeviceStatus) bool { return isAway(d.State) && d.Leaving })
	needed := first(func(d api.DeviceStatus) bool { return d.Needed })
	late := first(api.DeviceStatus.Late)
	slow := first(func(d api.DeviceStatus) bool { return d.Slow && !d.Leaving })
	erring := first(func(d api.DeviceStatus) bool { return d.NewErrors > 0 })
	failing := first(func(d api.DeviceStatus) bool { return d.Recurring })
	cluttered := first(func(d api.DeviceStatus) bool { return d.Undeleted.Objects > 0 })
	paused := slices.IndexFunc(st.Jobs, func(j api.Job) bool { return j.State == logical.JobPaused && j.ID != scrubJob })
	switch {
	case st.Stopped != "":
		return "Check the devices, then unmount the pool and mount it again."
	case st.Older:
		return fmt.Sprintf("Connect the devices that have the latest changes, or give those up with: loris mount %s DIR --force", st.Name)
	case needed != "":
		return fmt.Sprintf("Check the cable and the power of %[2]s. To go on without what only it holds, run: loris device offline %[1]s %[2]s --force", st.Name, needed)
	case away != "":
		return adviceForAbsent(st, away)
	case late != "":
		return fmt.Sprintf("Device %[2]s may be spinning up. If it hangs, wait for the timeout, or run: loris device offline %[1]s %[2]s", st.Name, late)
	case broken != "":
		return fmt.Sprintf("Rebuild %s with: loris scrub %s", broken, st.Name)
	case st.MetadataLost && replaced != "":
		return fmt.Sprintf("If %[2]s can be brought back, run: loris device online %[1]s [DEVICE]\n"+
			"If not, unmount the pool and give up what is lost with: loris repair %[1]s --force", st.Name, replaced)
	case st.MetadataLost || st.LogLost:
		return fmt.Sprintf("Unmount the pool, then name what is lost and make the rest sound with: loris repair %s", st.Name)
	case replaced != "" && len(st.LostFiles) > 0:
		return fmt.Sprintf("If %[2]s can be brought back, run: loris device online %[1]s [DEVICE]\n"+
			"If not, give up the data that it alone holds with: loris device remove %[1]s %[2]s --force", st.Name, replaced)
	case slices.ContainsFunc(st.LostFiles, inSnapshot):
		return "Restore the lost files from a backup, or delete them. Those under .snapshots go when their snapshots are destroyed."
	case len(st.LostFiles) > 0:
		return "Restore the lost files from a backup, or delete them."
	case paused >= 0:
		return fmt.Sprintf("The job %[2]s is paused. Let it go on with: loris jobs resume %[1]s %[2]s", st.Name, st.Jobs[paused].ID)
	case st.Stalled != "":
		return fmt.Sprintf("Delete files or add a device, then finish the work with: loris scrub %s", st.Name)
	case evacuating != "":
		return fmt.Sprintf("Finish emptying %s with: loris device remove %s %s", evacuating, st.Name, evacuating)
	case st.Exposed && st.Weak == 0 && !st.MetadataShort:
		return fmt.Sprintf("Some files are not yet as safe as their new policy asks. Finish applying it with: loris tier run %s", st.Name)
	case st.State == api.Degraded:
		return fmt.Sprintf("Restore full redundancy with: loris scrub %s", st.Name)
	case slow != "":
		return fmt.Sprintf("Device %[2]s is slow, as a disk often is before it fails. Check its cable, or run: loris device replace %[1]s %[2]s DEVICE", st.Name, slow)
	case erring != "":
		return fmt.Sprintf("Device %s has had errors. Find and repair any other damage with: loris scrub %s", erring, st.Name)
	case failing != "":
		return fmt.Sprintf("Device %[2]s keeps having errors. Check its cable, or run: loris device replace %[1]s %[2]s DEVICE", st.Name, failing)
	case len(st.Crowded) > 0:
		return fmt.Sprintf("Volume %[2]s is near its quota. Delete files, or raise it with: loris volume set %[1]s/%[2]s --quota SIZE", st.Name, st.Crowded[0])
	case nearlyFull(st.Free, st.Size):
		return fmt.Sprintf("The pool is nearly full. Delete files or snapshots, or run: loris device add %s DEVICE", st.Name)
	case cluttered != "":
		return fmt.Sprintf("Let the keys of bucket %[2]s delete objects (s3:DeleteObject), and lift any object lock. Reads and writes go on meanwhile.\n"+
			"Then delete what has piled up with: loris scrub %[1]s", st.Name, cluttered)
	case st.Pending > 0 && len(st.Mounts) == 0:
		return fmt.Sprintf("Mount the pool, or apply the changed policies with: loris tier run %s", st.Name)
	}
	return ""
}

// nearlyFull reports whether less than a tenth of some room is free.
func nearlyFull(free, size int64) bool { return size > 0 && free < size/10 }

func inSnapshot(path string) bool {
	_, below, _ := strings.Cut(path, "/")
	return strings.HasPrefix(below, naming.SnapshotsFolder+"/")
}

func adviceForAbsent(st api.Status, name logical.DeviceName) string {
	switch d := st.Devices[slices.IndexFunc(st.Devices, func(d api.DeviceStatus) bool { return d.Name == name })]; {
	case d.State == api.Offline:
		return fmt.Sprintf("Take %[2]s back with: loris device online %[1]s %[2]s\n"+
			"If it is to go, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
	case d.Flapping:
		return fmt.Sprintf("Check the cable and the power of %[2]s, and then run: loris device online %[1]s %[2]s\n"+
			"If the disk is at fault, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
	case d.Stuck:
		return fmt.Sprintf("Check the cable and the power of %[2]s. It rejoins by itself once it answers.\n"+
			"If it does not, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
	case spec.IsBucket(d.Path):
		return fmt.Sprintf("Check the network, the server and the keys of bucket %[2]s. A mounted pool takes it back by itself, as does: loris device online %[1]s\n"+
			"If it is gone for good, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
	}
	return fmt.Sprintf("If %[2]s can be brought back, run: loris device online %[1]s [DEVICE]\n"+
		"If not, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
}
