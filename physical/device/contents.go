package device

import (
	"bytes"
	"encoding/binary"
	"slices"

	"loris/file"
	"loris/physical"
	"loris/physical/internal/label"
)

// Contents names what a device holds, such as "an ext4 filesystem", "a GPT
// partition table" or "a Loris pool". It returns "" for nothing that it knows.
func Contents(dev physical.Device) (string, error) {
	s, err := takeSample(dev, func(at file.Block, into []byte) error { return dev.Read(at, file.Split(into)) })
	if err != nil {
		return "", err
	}
	return s.match(signatures(s.size)), nil
}

// Foreign is [Contents] for a member of a pool: it names only what other software has
// written. It goes on past blocks that it cannot read, since the member may not need them.
func Foreign(dev physical.Device) string {
	s, _ := takeSample(dev, func(at file.Block, into []byte) error {
		salvage(dev, at, file.Split(into))
		return nil
	})
	// The random bytes of a label must not pass for a signature.
	if _, err := label.Decode(s.head[:min(len(s.head), file.BlockSize)]); err == nil {
		clear(s.head[:file.BlockSize])
	}
	return s.match(slices.DeleteFunc(signatures(s.size), func(sig signature) bool { return sig.magic == label.Magic }))
}

// salvage reads what it can of some blocks. It gives up after a few failures, each of which
// can take a sick disk seconds.
func salvage(dev physical.Device, at file.Block, blocks [][]byte) {
	const maxFailures = 3
	if dev.Read(at, blocks) == nil {
		return
	}
	failures := 0
	for i, block := range blocks {
		if failures >= maxFailures || dev.Read(at+file.Block(i), blocks[i:i+1]) != nil {
			failures++
			clear(block)
		}
	}
}

// sampleLen reaches the last of ZFS's labels from either end.
const sampleLen = 768 << 10

// sample is both ends of a device.
type sample struct {
	size       int64
	head, tail []byte
}

func takeSample(dev physical.Device, read func(at file.Block, into []byte) error) (sample, error) {
	n := min(dev.Size(), file.BlocksFor(sampleLen))
	s := sample{size: dev.Size().Bytes(), head: make([]byte, n.Bytes()), tail: make([]byte, n.Bytes())}
	if err := read(0, s.head); err != nil {
		return s, err
	}
	return s, read(dev.Size()-n, s.tail)
}

// match names the first of some signatures that the sample has.
func (s sample) match(candidates []signature) string {
	for _, sig := range candidates {
		switch {
		case !s.has(sig.magic, sig.offsets...):
		case sig.name == someExt:
			return s.extName()
		default:
			return sig.name
		}
	}
	return ""
}

// from returns the bytes from an offset on, as far as the sample has them.
func (s sample) from(offset int64) []byte {
	if within := offset - (s.size - int64(len(s.tail))); within >= 0 && offset < s.size {
		return s.tail[within:]
	}
	if offset >= 0 && offset < int64(len(s.head)) {
		return s.head[offset:]
	}
	return nil
}

func (s sample) has(magic string, offsets ...int64) bool {
	return slices.ContainsFunc(offsets, func(at int64) bool { return bytes.HasPrefix(s.from(at), []byte(magic)) })
}

const someExt = "an ext filesystem"

// extName tells the three generations apart by their features.
func (s sample) extName() string {
	const (
		compatibleAt, hasJournal = 1024 + 0x5c, 0x4
		incompatibleAt, ofExt3   = 1024 + 0x60, 0x2 | 0x4 | 0x10 // file types, recovery, meta groups
	)
	switch {
	case binary.LittleEndian.Uint32(s.head[incompatibleAt:])&^ofExt3 != 0:
		return "an ext4 filesystem"
	case binary.LittleEndian.Uint32(s.head[compatibleAt:])&hasJournal != 0:
		return "an ext3 filesystem"
	}
	return "an ext2 filesystem"
}

// signature is a magic that stands at any one of some offsets.
type signature struct {
	name, magic string
	offsets     []int64
}

// signatures returns the marks that a device of some size may bear. The first
// match wins. So an array stands before the filesystem that shows through it, a
// filesystem before the MBR that its boot sector resembles, and what may be a
// leftover at the far end comes last.
func signatures(size int64) []signature {
	at := func(offsets ...int64) []int64 { return offsets }
	raid := at(0, 4<<10, size-8<<10, size&^(64<<10-1)-64<<10)
	swap := at(4<<10-10, 8<<10-10, 16<<10-10, 32<<10-10, 64<<10-10)
	uberblocks := zfsUberblocks(size)
	return []signature{
		{"a Loris pool", label.Magic, at(0)},
		{"part of an mdraid array", "\xfc\x4e\x2b\xa9", raid},
		{"part of an mdraid array", "\xa9\x2b\x4e\xfc", raid},
		{"a LUKS encrypted volume", "LUKS\xba\xbe", at(0)},
		{"a LUKS encrypted volume", "SKUL\xba\xbe", at(16<<10, 32<<10, 64<<10, 128<<10, 256<<10, 512<<10)},
		{"a BitLocker encrypted volume", "-FVE-FS-", at(3)},
		{"an LVM physical volume", "LABELONE", at(0, 512, 1024, 1536)},
		{"a bcachefs filesystem", "\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef", at(4096 + 24)},
		{"a bcache device or bcachefs filesystem", "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81", at(4096 + 24)},
		{"a qcow disk image", "QFI\xfb", at(0)},
		{"an XFS filesystem", "XFSB", at(0)},
		{"a btrfs filesystem", "_BHRfS_M", at(64<<10 + 64)},
		{"an F2FS filesystem", "\x10\x20\xf5\xf2", at(1024)},
		{"a squashfs filesystem", "hsqs", at(0)},
		{"an ISO 9660 filesystem", "CD001", at(32<<10 + 1)},
		{"a UDF filesystem", "BEA01", at(32<<10 + 1)},
		{"an NTFS filesystem", "NTFS    ", at(3)},
		{"an exFAT filesystem", "EXFAT   ", at(3)},
		{"a FAT filesystem", "FAT32   ", at(82)},
		{"a FAT filesystem", "FAT1", at(54)},
		{"an APFS container", "NXSB", at(32)},
		{"an HFS+ filesystem", "H+\x00\x04", at(1024)},
		{"swap space", "SWAPSPACE2", swap},
		{"swap space", "SWAP-SPACE", swap},
		{"a hibernated system", "S1SUSPEND", swap},
		{"a GPT partition table", "EFI PART", at(512, 4096)},
		{someExt, "\x53\xef", at(1024 + 56)},
		{"a ZFS pool", "\x0c\xb1\xba\x00\x00\x00\x00\x00", uberblocks},
		{"a ZFS pool", "\x00\x00\x00\x00\x00\xba\xb1\x0c", uberblocks},
		{"an MBR partition table", "\x55\xaa", at(510)},
		{"a GPT partition table", "EFI PART", at(size-512, size-4096)},
		{"a Loris pool", label.Magic, at(size - file.BlockSize)},
	}
}

// zfsUberblocks returns each place for an uberblock. ZFS has two labels at each
// end, and they fill the second half of each.
func zfsUberblocks(size int64) []int64 {
	const labelLen = 256 << 10
	end := size &^ (labelLen - 1)
	var offsets []int64
	for _, start := range []int64{0, labelLen, end - 2*labelLen, end - labelLen} {
		for at := start + labelLen/2; at < start+labelLen; at += 1024 {
			offsets = append(offsets, at)
		}
	}
	return offsets
}
