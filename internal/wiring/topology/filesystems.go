package topology

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"loris/internal/wiring/mounts"
)

// Filesystems returns every filesystem that holds the data of the device at a path,
// however indirectly. The path may be that of an image which has yet to be made.
//
// Where the chain meets a Loris mount, it goes on with the paths that devicesOf gives
// for that mount's pool.
func Filesystems(path string, devicesOf func(pool string) []string) []mounts.Device {
	table, _ := mountinfo.GetMounts(nil) // without it, chains of block devices are still followed
	w := &walk{sysfs: systemSysfs, table: table, devicesOf: devicesOf, seen: map[identity]bool{}}
	if o, ok := lookOrFolder(path); ok {
		w.visit(o)
	}
	return w.found
}

// walk goes down from one device.
type walk struct {
	sysfs     sysfs
	table     []*mountinfo.Info
	devicesOf func(pool string) []string
	seen      map[identity]bool
	found     []mounts.Device
}

func (w *walk) visit(o object) {
	if w.seen[o.identity] {
		return
	}
	w.seen[o.identity] = true
	if !o.block {
		w.visitFilesystem(o)
	}
	for _, c := range w.sysfs.carriers(o.identity) {
		w.visit(c.object)
	}
}

// visitFilesystem goes on with what holds a file.
func (w *walk) visitFilesystem(file object) {
	w.found = append(w.found, file.device)
	// A filesystem on one block device has that device's number.
	w.visit(object{identity: identity{device: file.device, block: true}})
	m := w.mountOf(file)
	if m == nil {
		return
	}
	paths := sources(m)
	if mounts.IsLoris(m.FSType) {
		paths = w.devicesOf(mounts.Mount{Source: m.Source}.Pool())
	}
	for _, path := range paths {
		under, ok := look(path)
		if !ok || !filepath.IsAbs(path) {
			continue
		}
		w.visit(under)
		if m.FSType == "btrfs" {
			for _, other := range w.sysfs.btrfsDevices(under.identity) {
				w.visit(other)
			}
		}
	}
}

// mountOf returns the entry of a file's filesystem, or nil. On btrfs and overlayfs,
// a file may have another device number than its mount.
func (w *walk) mountOf(file object) *mountinfo.Info {
	i := slices.IndexFunc(w.table, func(m *mountinfo.Info) bool {
		return file.mount != 0 && m.ID == file.mount || mounts.Device(unix.Mkdev(uint32(m.Major), uint32(m.Minor))) == file.device
	})
	if i < 0 {
		return nil
	}
	return w.table[i]
}

// sources returns the paths of the folders, files or devices that a filesystem says it is made of.
func sources(m *mountinfo.Info) []string {
	switch {
	case m.FSType == "overlay":
		return overlayLayers(m.VFSOptions)
	case m.FSType == "fuse.mergerfs":
		return append(mergerfsBranches(m.Mountpoint), strings.Split(m.Source, ":")...)
	case !filepath.IsAbs(m.Source): // such as HOST:/PATH
		return nil
	case strings.HasPrefix(m.FSType, "fuse"), slices.Contains([]string{"btrfs", "bcachefs", "ecryptfs", "erofs"}, m.FSType):
		return append(strings.Split(m.Source, ":"), m.Source)
	}
	return nil
}

// overlayLayers reads the folders in the options of an overlay, as the mount table shows them.
func overlayLayers(options string) (folders []string) {
	table := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\054`, ",", `\075`, "=", `\134`, `\`)
	// Overlayfs has escapes of its own. No path holds a zero byte.
	list := strings.NewReplacer(`\\`, `\`, `\:`, ":", `\,`, ",", ":", "\x00")
	for option := range strings.SplitSeq(options, ",") {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "lowerdir":
			folders = append(folders, strings.Split(list.Replace(table.Replace(value)), "\x00")...)
		case "upperdir":
			folders = append(folders, strings.ReplaceAll(list.Replace(table.Replace(value)), "\x00", ":"))
		case "lowerdir+", "datadir+":
			folders = append(folders, table.Replace(value))
		}
	}
	return folders
}

// mergerfsBranches asks mergerfs for its folders, which the mount table shortens.
func mergerfsBranches(point string) (folders []string) {
	value := make([]byte, 64<<10)
	n, err := unix.Getxattr(filepath.Join(point, ".mergerfs"), "user.mergerfs.branches", value)
	if err != nil {
		return nil
	}
	for branch := range strings.SplitSeq(string(value[:n]), ":") {
		if i := strings.LastIndex(branch, "="); i >= 0 { // PATH=MODE
			folders = append(folders, branch[:i])
		}
	}
	return folders
}
