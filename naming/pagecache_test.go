package naming

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// mapFile gives a file a size, and maps all of it until the end of the test.
func (m *mounted) mapFile(name string, size int) []byte {
	m.Helper()
	f := m.open(name, os.O_CREATE|os.O_RDWR)
	m.ok(f.Truncate(int64(size)))
	mapped, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	m.ok(errors.Join(err, f.Close()))
	m.Cleanup(func() { _ = unix.Munmap(mapped) })
	return mapped
}

func TestARefusedWriteIsNotReadBack(t *testing.T) {
	m := mount(t, "")
	m.ask("strict", "off")
	old := strings.Repeat("o", 8*block+100)
	m.write("f", old)
	m.ask("snapshot", "s")
	for _, refusal := range []struct {
		name, fault string
		errno       unix.Errno
	}{
		{"f", "full", unix.ENOSPC}, {"f", "quota", unix.EDQUOT}, {"f", "device", unix.EIO}, {"f", "panic", unix.EIO},
		{".snapshots/s/f", "", unix.EROFS},
	} {
		f := m.open(refusal.name, os.O_RDWR)
		m.ask("fault", refusal.fault)
		for _, write := range [][2]int{{0, 4 * block}, {block + 7, 9}, {7, 3 * block}, {0, 20 * block}, {len(old) - 1, 50}} {
			for _, cached := range []bool{true, false} {
				m.ok(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
				got := make([]byte, len(old))
				if cached {
					_, err := f.ReadAt(got, 0)
					m.ok(err)
				}
				_, refused := f.WriteAt(bytes.Repeat([]byte("N"), write[1]), int64(write[0]))
				_, err := f.ReadAt(got, 0)
				m.fails(refused, refusal.errno)
				m.ok(err)
				if n := bytes.Count(got, []byte("N")); n > 0 {
					t.Errorf("%v for %v, cached %v: %d refused bytes are read back", refusal.errno, write, cached, n)
				}
			}
		}
	}
	equalLists(t, m.ask("lost", "").Lost)
}

func TestARefusedAppendDoesNotShowWhenTheFileGrows(t *testing.T) {
	m := mount(t, "")
	m.write("f", "old")
	equal(t, m.read("f"), "old")
	f := m.open("f", os.O_RDWR)
	m.ask("fault", "full")
	_, err := f.WriteAt(bytes.Repeat([]byte("N"), 3*block), 3)
	m.fails(err, unix.ENOSPC)
	m.ask("fault", "")
	_, err = f.WriteAt([]byte("end"), 4*block)
	m.ok(err)
	equal(t, strings.ReplaceAll(m.read("f"), "\x00", ""), "oldend")
}

func TestMappedStoresWithoutRoomAreRecordedAsLost(t *testing.T) {
	m := mount(t, "")
	kept, lost := m.mapFile("kept", block), m.mapFile("lost", 4*block)
	copy(kept, "kept")
	m.ok(unix.Msync(kept, unix.MS_SYNC))
	m.ask("fault", "full")
	copy(lost[block:], "lost")
	m.fails(unix.Msync(lost, unix.MS_SYNC), unix.ENOSPC)
	equalLists(t, m.ask("lost", "").Lost, m.number("lost"))
	m.eventually(func() bool { return !strings.Contains(m.read("lost"), "lost") })
}

// dataRuns returns the runs of blocks that SEEK_DATA and SEEK_HOLE find.
func (m *mounted) dataRuns(name string) (runs []int64) {
	m.Helper()
	f := m.open(name, os.O_RDONLY)
	for off := int64(0); ; {
		start, err := f.Seek(off, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return runs
		}
		m.ok(err)
		off, err = f.Seek(start, unix.SEEK_HOLE)
		m.ok(err)
		runs = append(runs, start/block, off/block)
	}
}

func TestMappedStoresAreNoHoles(t *testing.T) {
	m := mount(t, "")
	mapped := m.mapFile("f", 100*block)
	equal(t, m.stat("f").Blocks, 0)
	mapped[10*block], mapped[11*block] = 1, 1
	equal(t, m.stat("f").Blocks, 2*block/sectorSize)

	mapped[3*block], mapped[12*block], mapped[13*block], mapped[99*block] = 1, 1, 1, 1
	equalLists(t, m.dataRuns("f"), 3, 4, 10, 14, 99, 100)

	// SEEK_HOLE must not rely on an earlier SEEK_DATA.
	mapped[14*block] = 1
	hole, err := m.open("f", os.O_RDONLY).Seek(10*block, unix.SEEK_HOLE)
	m.ok(err)
	equal(t, hole, 15*block)
}

func TestReadingASparseFileLeavesItSparse(t *testing.T) {
	m := mount(t, "")
	mapped := m.mapFile("f", 100*block)
	equal(t, bytes.Count(mapped, []byte{0})+len(m.read("f")), 200*block)
	equal(t, m.stat("f").Blocks, 0)
	equalLists(t, m.dataRuns("f"))
	_, err := m.open("f", os.O_RDWR).WriteAt([]byte("x"), 50*block)
	m.ok(err)
	m.read("f")
	equal(t, m.stat("f").Blocks, block/sectorSize)
	equalLists(t, m.dataRuns("f"), 50, 51)
}

func TestProgramsCopyAFileThatIsBeingWrittenThroughAMapping(t *testing.T) {
	m := mount(t, "")
	m.ask("strict", "off")
	for i, script := range []string{
		`cp "$1" "$2/copy" && cat "$2/copy"`,
		`cp "$1" copy && cat copy`,
		`tar -Scf - "$1" | tar -C "$2" -xf - && cat "$2/$1"`,
	} {
		name := fmt.Sprint("f", i)
		mapped := m.mapFile(name, 512*block)
		copy(mapped[100*block+1:], strings.Repeat("data", 10*block))
		cmd := exec.Command("sh", "-ec", `cd "$0"; `+script, m.dir, name, t.TempDir())
		got, err := cmd.Output()
		m.ok(err)
		if !bytes.Equal(got, mapped) {
			t.Errorf("%s: the copy differs", script)
		}
	}
}
