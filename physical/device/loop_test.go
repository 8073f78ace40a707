package device

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
)

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v: %s", name, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

// attach returns a loop device for an image, until the test ends.
func attach(t *testing.T, image string, flags ...string) string {
	t.Helper()
	if os.Geteuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("loop devices need root")
	}
	loop := run(t, "losetup", append(flags, "--find", "--show", image)...)
	t.Cleanup(func() { run(t, "losetup", "--detach", loop) })
	return loop
}

func mountExt4(t *testing.T, device string) string {
	t.Helper()
	folder := filepath.Join(t.TempDir(), "my files")
	must(t, os.Mkdir(folder, 0o700))
	run(t, "mkfs.ext4", "-q", device)
	must(t, unix.Mount(device, folder, "ext4", 0, ""))
	t.Cleanup(func() { must(t, unix.Unmount(folder, 0)) })
	return folder
}

// newNode makes another node for a block device.
func newNode(t *testing.T, n node) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "node")
	major, minor, _ := strings.Cut(string(n), ":")
	run(t, "mknod", "-m", "600", path, "b", major, minor)
	return path
}

func nodeAt(t *testing.T, path string) node {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	return nodeOf(info)
}

func TestBlockDevice(t *testing.T) {
	for _, sector := range []int{512, 4096} {
		image := newImage(t, 16<<20+int64(sector))
		loop := attach(t, image, "--sector-size", strconv.Itoa(sector))
		d := open(t, loop, false)
		if !d.direct || d.Size() != file.Block(4096+sector/4096) {
			t.Errorf("sectors of %d: direct is %v, with %d blocks", sector, d.direct, d.Size())
		}
		wantError(t, openError(loop), ErrBusy, loop)
		roundTrip(t, d, image)
	}
}

func TestWriteProtectedDevice(t *testing.T) {
	loop := attach(t, newImage(t, 1<<20), "--read-only")
	if err := openError(loop); err == nil || !strings.Contains(err.Error(), "read-only") {
		t.Errorf("got %v", err)
	}
	must(t, open(t, loop, true).Flush())
}

func TestMountedDeviceIsBusy(t *testing.T) {
	image := newImage(t, 16<<20)
	loop := attach(t, image)
	wantError(t, openError(image), ErrBusy, image, loop)
	folder := mountExt4(t, loop)
	wantError(t, openError(loop), ErrBusy, "mounted on "+folder)
	wantError(t, openError(image), ErrBusy, "mounted on "+folder)
}

func TestLoopOverAnOpenImageIsBusy(t *testing.T) {
	image := newImage(t, 1<<20)
	open(t, image, false)
	wantError(t, openError(attach(t, image)), ErrBusy, image)
}

func TestDiskWithAPartitionInUseIsBusy(t *testing.T) {
	loop := attach(t, newImage(t, 32<<20), "--partscan")
	run(t, "addpart", loop, "1", "2048", "32768")
	partition := newNode(t, nodeAt(t, loop).partitions()[0])
	d := open(t, partition, false)
	wantError(t, openError(loop), ErrBusy)
	must(t, d.Close())
	folder := mountExt4(t, partition)
	wantError(t, openError(loop), ErrBusy, "p1 is mounted on "+folder)
}

func TestSameBlockDevice(t *testing.T) {
	image := newImage(t, 2<<20)
	loop, twin, part := attach(t, image), attach(t, image), attach(t, image, "--offset", "1M")
	if !Same(loop, image) || !Same(loop, twin) || !Same(part, newNode(t, nodeAt(t, part))) || Same(loop, part) {
		t.Error("loop devices are mistaken for each other")
	}
}
