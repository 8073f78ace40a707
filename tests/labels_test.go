package tests

import (
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
)

const sector = 512

// wipeTableSectors clears the sectors at both ends that a GPT takes.
func (p *pool) wipeTableSectors(name string) {
	p.patchImage(name, 0, make([]byte, 34*sector))
	p.patchImage(name, 64*mib-33*sector, make([]byte, 33*sector))
}

// partition leaves on a small image what an empty GPT with sectors of 4 KiB does. Its headers
// lie beside the labels, so that it takes more than new labels to be rid of them.
func (p *pool) partition(name string) {
	p.wipeTableSectors(name)
	p.patchImage(name, 510, []byte("\x55\xaa"))
	p.patchImage(name, 4096, []byte("EFI PART"))
	p.patchImage(name, 64*mib-4096, []byte("EFI PART"))
}

func TestLabelsSurviveLosingBothEnds(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.wipeTableSectors("a")
	p.wipeTableSectors("b")
	mentions(t, p.fails(1, "create", "other", "a,class=ssd"), "part of the Loris pool tank")
	p.forget("a", "b")
	p.mount().verify("file", data)
	p.expectState("online")
}

func TestOnlyImportTakesBackPartitionedDisks(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.partition("a")
	p.partition("b")
	check := p.unchanged("a", "b")
	mentions(t, p.fails(1, "mount", "tank", "mnt"), p.image("a"), "left alone", "a GPT partition table", "loris import")
	mentions(t, p.fails(1, "create", "other", "a,class=ssd"), "a GPT partition table", "pool tank")
	p.blankImage("blank", 64*mib)
	p.fails(1, "import", "a", "b", "blank")
	check()

	check = p.unchanged("b")
	_, notes := p.exits(0, "import", "a")
	mentions(t, notes, "erased a GPT partition table from "+p.image("a"), "loris scrub tank")
	mentions(t, p.ok("status", "tank"), "degraded", p.image("b")+": it was left alone")
	check()

	p.ok("import", "b")
	p.mount().verify("file", data)
	p.expectState("online")
}

func TestOnlyItsNameBringsAPartitionedDiskOnline(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b")}, func(t *testing.T, p *pool, leave func()) {
		p.umount()
		p.partition("b")
		check := p.unchanged("b")
		data := p.mount().write("file", mib)
		leave()
		mentions(t, p.fails(1, "device", "online", "tank"), "left alone", "a GPT partition table")
		check()

		p.ok("device", "online", "tank", "b")
		p.freshMount()
		p.expectState("online")
		p.umount()
		p.forget("b")
		p.mount("-o", "ro").verify("file", data)
		p.umount()
		p.ok("import", "a")
	})
}

func TestDeviceOnlineOpensAPoolThatHasOnlyPartitionedDisks(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.partition("a")
	p.partition("b")
	p.ok("device", "online", "tank", "a", "b")
	p.mount().verify("file", data)
	p.expectState("online")
}

func TestADiskThatIsPartitionedWhileInUse(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	data := p.writeDurably("file", mib)
	p.partition("a")
	p.ok("device", "online", "tank", "a")
	p.remount()
	p.verify("file", data)
}

func TestDestroySparesAReusedDisk(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"))
	p.skipCheck = true
	// ZFS leaves the first 8 KiB alone, so the front label is whole.
	p.patchImage("b", 132<<10, []byte("\x0c\xb1\xba\x00\x00\x00\x00\x00"))
	defer p.unchanged("b")()
	_, notes := p.exits(0, "destroy", "tank", "--force")
	mentions(t, notes, "not erased", "a ZFS pool")
}

// It sets a variable, so it is not parallel.
func TestASearchLeavesAReusedDiskAlone(t *testing.T) {
	p, data := mirrored(t)
	t.Setenv("LORIS_SEARCH", p.image("disk*"))
	p.copyImage("b", "spare-copy")
	p.partition("b")
	must(t, os.Rename(p.image("b"), p.image("disk1")))
	defer p.unchanged("disk1")()
	mentions(t, p.mount().ok("status", "tank"), "degraded", p.image("disk1")+": it was left alone")
	p.umount()

	// A clone that was made in time is no twin of the reused disk.
	must(t, os.Rename(p.image("spare-copy"), p.image("disk2")))
	p.mount().verify("file", data)
	if b := p.status().device("b"); b.State != "online" || b.Path != p.image("disk2") {
		t.Errorf("%+v", b)
	}
	p.umount()
}

func TestLeftoversPastAGrownDeviceAreNotForeign(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	must(t, os.Truncate(p.image("a"), 80*mib))
	p.patchImage("a", 80*mib-sector, []byte("EFI PART"))
	p.expectState("online")
}

func TestADeviceThatIsAFewSectorsShort(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	must(t, os.Truncate(p.image("a"), 64*mib-sector))
	must(t, os.Truncate(p.image("b"), 64*mib-2000*sector))
	more := p.mount().write("more", 3*mib)
	p.ok("scrub", "tank")
	if status := p.expectState("online"); status.Next != "" || strings.Contains(p.daemon.stderr.String(), "WARN") {
		t.Errorf("%+v\n%s", status, &p.daemon.stderr)
	}
	p.umount()
	for _, name := range []string{"a", "b"} {
		p.forget(name)
		p.mount("-o", "ro").verify("file", data)
		p.verify("more", more)
		p.umount()
	}
	p.forget("a", "b")
}

func TestAnUnknownReadOnlyFeatureAllowsOnlyReading(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	image, err := os.ReadFile(p.image("b"))
	must(t, err)
	label := image[:4096]
	binary.LittleEndian.PutUint64(label[16:], 2)
	binary.LittleEndian.PutUint64(label[24:], 99)
	copy(label[1536:], "\x01\x06future\x02\x00")
	binary.LittleEndian.PutUint64(label[8:], xxhash.Sum64(label[16:]))
	p.patchImage("b", 0, label)
	p.skipCheck = true
	defer p.unchanged("a", "b")()
	mentions(t, p.fails(1, "mount", "tank", "mnt"), p.image("b"), "read-only", "newer Loris", "future")
	p.mount("-o", "ro").verify("file", data)
	p.expectState("online")
	p.umount()
}
