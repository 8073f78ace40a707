package naming

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"loris/internal/testrig/memstore"
)

func (m *mounted) syncfs() error {
	m.Helper()
	root := m.open("", os.O_RDONLY)
	return errors.Join(unix.Syncfs(int(root.Fd())), root.Close())
}

// crashToCheckpoint mounts the volume as it was at the last checkpoint.
func (m *mounted) crashToCheckpoint() {
	m.Helper()
	m.ask("unmount", "")
	m.ask("return to checkpoint", "")
	m.ask("mount", "")
}

func TestSyncfsTakesACheckpoint(t *testing.T) {
	needRoot(t)
	m := mount(t, "syncfs")
	table, err := os.ReadFile("/proc/self/mounts")
	m.ok(err)
	equal(t, strings.Contains(string(table), "tank "+m.dir+" fuseblk.loris rw,nosuid,nodev,noatime,"), true)
	m.write("before", "data")
	m.ok(m.syncfs())
	m.write("after", "data")
	m.ask("fault", "device")
	m.fails(m.syncfs(), unix.EIO)
	m.ask("fault", "")
	m.crashToCheckpoint()
	equalLists(t, m.list(""), "before")
}

func TestAPlainUnmountTakesACheckpoint(t *testing.T) {
	needRoot(t)
	m := mount(t, "syncfs")
	m.write("f", "data")
	m.eventually(func() bool { return unix.Unmount(m.dir, 0) == nil })
	m.ask("wait", "")
	m.crashToCheckpoint()
	equal(t, m.read("f"), "data")
}

// The kernel passes over files in write-back if it takes the daemon for congested, and
// without the option it does not wait for the pages that it has sent.
func TestSyncingCoversManyMappedFiles(t *testing.T) {
	needRoot(t)
	for _, options := range []string{"syncfs", "nosyncfs"} {
		t.Run(options, func(t *testing.T) {
			m := mount(t, options)
			m.ask("strict", "off")
			var mappings [][]byte
			for i := range 10 * maxBackground {
				mappings = append(mappings, m.mapFile(fmt.Sprint(i), 4))
			}
			for _, mapped := range mappings {
				copy(mapped, "data")
			}
			m.ok(m.syncfs())
			if options == "nosyncfs" {
				m.ask("await writeback", "")
			}
			for _, mapped := range mappings {
				m.ok(unix.Munmap(mapped))
			}
			m.crashToCheckpoint()
			for i := range mappings {
				equal(t, m.read(fmt.Sprint(i)), "data")
			}
		})
	}
}

func TestSyncfsIsRefusedWhereItCannotWork(t *testing.T) {
	stack, options := memstore.New(), Options{SyncFS: true}
	_, err := serve(&watchedStack{Store: stack}, testVolume, t.TempDir(), options, false)
	equal(t, errors.Is(err, unix.EPERM) && strings.Contains(err.Error(), "loris sync"), true)
	_, err = serve(stack, testVolume, t.TempDir(), options, true)
	equal(t, errors.Is(err, errors.ErrUnsupported), true)
}
