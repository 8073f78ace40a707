package device

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
)

type unusedLayout struct{ physical.Layout }

func (unusedLayout) Name() string { return "unused" }

func wantContents(t *testing.T, dev physical.Device, want string) {
	t.Helper()
	if got, err := Contents(dev); err != nil || got != want {
		t.Errorf("got %q, want %q: %v", got, want, err)
	}
}

// formatAndErase checks that nothing is left of what a device held.
func formatAndErase(t *testing.T, dev physical.Device) {
	t.Helper()
	m, err := physical.Format(dev, physical.Label{Layout: "unused"}, []physical.Layout{unusedLayout{}})
	must(t, err)
	wantContents(t, dev, "a Loris pool")
	must(t, m.Erase())
	wantContents(t, dev, "")
}

func TestContentsOfRealFilesystems(t *testing.T) {
	for tool, want := range map[string]string{
		"mkfs.ext2": "an ext2 filesystem", "mkfs.ext3": "an ext3 filesystem", "mkfs.ext4": "an ext4 filesystem",
		"mkfs.btrfs": "a btrfs filesystem", "mkfs.xfs": "an XFS filesystem", "mkfs.f2fs": "an F2FS filesystem",
		"mkfs.vfat": "a FAT filesystem", "mkfs.exfat": "an exFAT filesystem", "mkswap": "swap space",
	} {
		t.Run(tool, func(t *testing.T) {
			for _, needed := range []string{tool, "wipefs"} {
				if _, err := exec.LookPath(needed); err != nil {
					t.Skip(err)
				}
			}
			image := newImage(t, 320<<20)
			run(t, tool, image)
			dev := open(t, image, false)
			wantContents(t, dev, want)
			formatAndErase(t, dev)
			if left := run(t, "wipefs", "--no-act", image); left != "" {
				t.Errorf("still there: %s", left)
			}
		})
	}
}

func TestContentsOfSignatures(t *testing.T) {
	const size, mbr = 100<<20 + 36<<10, "\x55\xaa"
	const raid, uberblock = "\xfc\x4e\x2b\xa9", "\x0c\xb1\xba\x00\x00\x00\x00\x00"
	for _, c := range []struct {
		want  string
		marks map[int64]string
	}{
		{"", map[int64]string{0: "hello"}},
		{"an MBR partition table", map[int64]string{510: mbr}},
		{"a GPT partition table", map[int64]string{510: mbr, 512: "EFI PART"}},
		{"a GPT partition table", map[int64]string{510: mbr, 4096: "EFI PART"}},
		{"a GPT partition table", map[int64]string{size - 512: "EFI PART"}},
		{"an NTFS filesystem", map[int64]string{510: mbr, 3: "NTFS    "}},
		{"an exFAT filesystem", map[int64]string{510: mbr, 3: "EXFAT   "}},
		{"a FAT filesystem", map[int64]string{510: mbr, 54: "FAT16   "}},
		{"an ISO 9660 filesystem", map[int64]string{510: mbr, 32769: "CD001"}},
		{"an XFS filesystem", map[int64]string{0: "XFSB"}},
		{"a squashfs filesystem", map[int64]string{0: "hsqs"}},
		{"a LUKS encrypted volume", map[int64]string{0: "LUKS\xba\xbe"}},
		{"an LVM physical volume", map[int64]string{512: "LABELONE"}},
		{"swap space", map[int64]string{65526: "SWAPSPACE2"}},
		{"part of an mdraid array", map[int64]string{4096: raid}},
		{"part of an mdraid array", map[int64]string{size - 8192: raid, 1080: "\x53\xef"}},
		{"part of an mdraid array", map[int64]string{100<<20 - 64<<10: raid}},
		{"a ZFS pool", map[int64]string{132 << 10: uberblock}},
		{"a ZFS pool", map[int64]string{100<<20 - 384<<10: uberblock}},
		{"a Loris pool", map[int64]string{size - 4096: "LORISDEV"}},
	} {
		image := newImage(t, size)
		f, err := os.OpenFile(image, os.O_WRONLY, 0)
		must(t, err)
		for at, mark := range c.marks {
			_, err = f.WriteAt([]byte(mark), at)
			must(t, err)
		}
		must(t, f.Close())
		dev := open(t, image, false)
		wantContents(t, dev, c.want)
		formatAndErase(t, dev)
	}
}

// upgradedImage returns an image that is a member of format 2, with a record.
func upgradedImage(t *testing.T) string {
	t.Helper()
	image := newImage(t, 320<<20)
	dev, err := Open(image, false)
	must(t, err)
	m, err := physical.Format(dev, physical.Label{Layout: "unused"}, []physical.Layout{unusedLayout{}})
	must(t, err)
	must(t, m.(physical.Upgrader).Upgrade(physical.Format2))
	must(t, m.WriteRecord(physical.Record{Sequence: 1}))
	must(t, m.Close())
	return image
}

// A device must look occupied, and its signature must not hide a filesystem that takes its place:
// libblkid names no type for a device with two.
func TestWhatBlkidSees(t *testing.T) {
	for want, command := range map[string][]string{
		"xfs_external_log": {"true"}, "ext4": {"mkfs.ext4", "-F", "-E", "nodiscard"}, "btrfs": {"mkfs.btrfs", "-f", "-K"},
		"xfs": {"mkfs.xfs", "-f", "-K"}, "vfat": {"mkfs.vfat"}, "swap": {"mkswap"},
	} {
		t.Run(want, func(t *testing.T) {
			for _, needed := range []string{command[0], "blkid"} {
				if _, err := exec.LookPath(needed); err != nil {
					t.Skip(err)
				}
			}
			image := upgradedImage(t)
			run(t, command[0], append(command[1:], image)...)
			if got := run(t, "blkid", "--probe", "--match-tag", "TYPE", "--output", "value", image); strings.TrimSpace(got) != want {
				t.Errorf("blkid says %q", got)
			}
			if foreign := Foreign(open(t, image, true)); (foreign == "") != (command[0] == "true") {
				t.Errorf("the foreign contents are %q", foreign)
			}
		})
	}
}

func TestForeignGoesPastABadSector(t *testing.T) {
	disk := simdev.NewPower(1).Disk(1000)
	disk.Poke(1, []byte("EFI PART"))
	disk.SetFaults(simdev.Faults{Unreadable: []file.Block{0, 50, 999}})
	if got := Foreign(disk.Open()); got != "a GPT partition table" {
		t.Errorf("got %q", got)
	}
}

func TestUnreadableIsNotEmpty(t *testing.T) {
	disk := simdev.NewPower(1).Disk(1000)
	disk.SetFaults(simdev.Faults{Unreadable: []file.Block{999}})
	_, err := Contents(disk.Open())
	wantError(t, err, file.ErrIO)
}

func FuzzContents(f *testing.F) {
	f.Add(uint16(0), uint16(0), []byte{})
	f.Add(uint16(1), uint16(0), append(make([]byte, 1080), 0x53, 0xef))
	f.Add(uint16(200), uint16(199), []byte("EFI PART"))
	f.Fuzz(func(t *testing.T, size, at uint16, block []byte) {
		disk := simdev.NewPower(1).Disk(file.Block(size))
		if size > 0 {
			disk.Poke(file.Block(at%size), block)
		}
		contents, err := Contents(disk.Open())
		must(t, err)
		if foreign := Foreign(disk.Open()); contents == "" && foreign != "" {
			t.Errorf("an empty disk holds %s", foreign)
		}
	})
}
