package daemon

import (
	"fmt"
	"slices"
	"strings"

	"loris/logical"
	"loris/naming"
)

// nextStep returns the most urgent thing for a pool's owner to do, or "".
func (st Status) nextStep() string {
	first := func(match func(DeviceStatus) bool) logical.DeviceName {
		if i := slices.IndexFunc(st.Devices, match); i >= 0 {
			return st.Devices[i].Name
		}
		return ""
	}
	away := first(func(d DeviceStatus) bool { return isAway(d.State) && !d.Leaving })
	broken := first(func(d DeviceStatus) bool { return d.State == logical.Broken && !d.Leaving })
	leaving := first(func(d DeviceStatus) bool { return d.Leaving })
	replaced := first(func(d DeviceStatus) bool { return isAway(d.State) && d.Leaving })
	switch {
	case st.Stopped != "":
		return "Check the devices, then unmount the pool and mount it again."
	case st.Older:
		return fmt.Sprintf("Connect the devices that have the latest changes, or give those up with: loris mount %s DIR --force", st.Name)
	case away != "":
		return st.adviceForAbsent(away)
	case broken != "":
		return fmt.Sprintf("Rebuild %s with: loris scrub %s", broken, st.Name)
	case replaced != "" && len(st.LostFiles) > 0:
		return fmt.Sprintf("If %[2]s can be brought back, run: loris device online %[1]s [DEVICE]\n"+
			"If not, give up the data that it alone holds with: loris device remove %[1]s %[2]s --force", st.Name, replaced)
	case slices.ContainsFunc(st.LostFiles, inSnapshot):
		return "Restore the lost files from a backup, or delete them. Those under .snapshots go when their snapshots are destroyed."
	case len(st.LostFiles) > 0:
		return "Restore the lost files from a backup, or delete them."
	case st.Stalled != "":
		return fmt.Sprintf("Delete files or add a device, then finish the work with: loris scrub %s", st.Name)
	case leaving != "":
		return fmt.Sprintf("Finish emptying %s with: loris device remove %s %s", leaving, st.Name, leaving)
	case st.State == Degraded:
		return fmt.Sprintf("Restore full redundancy with: loris scrub %s", st.Name)
	case st.Pending > 0 && len(st.Mounts) == 0:
		return fmt.Sprintf("Mount the pool, or apply the changed policies with: loris tier run %s", st.Name)
	}
	return ""
}

func inSnapshot(path string) bool {
	_, below, _ := strings.Cut(path, "/")
	return strings.HasPrefix(below, naming.SnapshotsFolder+"/")
}

func (st Status) adviceForAbsent(name logical.DeviceName) string {
	return fmt.Sprintf("If %[2]s can be brought back, run: loris device online %[1]s [DEVICE]\n"+
		"If not, run: loris device replace %[1]s %[2]s DEVICE", st.Name, name)
}

// isAway reports whether the pool has let go of a device in some state.
func isAway(state logical.State) bool { return state == logical.Missing || state == logical.Faulted }
