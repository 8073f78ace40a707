package absorb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
)

// headLen is the start of a device that holds the superblock of each known filesystem.
const headLen = 68 << 10

// superblock is what a filesystem says of its own extent.
type superblock struct {
	id     [16]byte
	size   int64 // on this device
	spread bool  // it has further devices, if only for its journal
}

var errUnknownFilesystem = errors.New("it holds no ext2, ext3, ext4, XFS or btrfs")

// decodeSuperblock reads the head of a device that is mounted with a type.
func decodeSuperblock(filesystemType string, head *[headLen]byte) (superblock, error) {
	le, be := binary.LittleEndian, binary.BigEndian
	ext, xfs, btrfs := head[1024:], head[:], head[64<<10:]
	switch {
	case (filesystemType == "ext2" || filesystemType == "ext3" || filesystemType == "ext4") && le.Uint16(ext[0x38:]) == 0xef53:
		const has64Bits = 0x80
		blocks := uint64(le.Uint32(ext[0x04:]))
		if le.Uint32(ext[0x60:])&has64Bits != 0 {
			blocks |= uint64(le.Uint32(ext[0x150:])) << 32
		}
		journalID := [16]byte(ext[0xd0:])
		return superblock{[16]byte(ext[0x68:]), product(blocks, 1024<<le.Uint32(ext[0x18:])), journalID != [16]byte{}}, nil
	case filesystemType == "xfs" && bytes.HasPrefix(xfs, []byte("XFSB")):
		realtimeBlocks, logStart := be.Uint64(xfs[16:]), be.Uint64(xfs[48:])
		return superblock{[16]byte(xfs[32:]), product(be.Uint64(xfs[8:]), uint64(be.Uint32(xfs[4:]))), realtimeBlocks != 0 || logStart == 0}, nil
	case filesystemType == "btrfs" && bytes.HasPrefix(btrfs[0x40:], []byte("_BHRfS_M")):
		const seeding = 1 << 32 // other filesystems may be built on it
		spread := le.Uint64(btrfs[0x88:]) != 1 || le.Uint64(btrfs[0x38:])&seeding != 0
		return superblock{[16]byte(btrfs[0x20:]), product(le.Uint64(btrfs[0x70:]), 1), spread}, nil
	}
	return superblock{}, errUnknownFilesystem
}

// product is zero for an absurd size, so that all of the device counts as something else.
func product(blocks, blockLen uint64) int64 {
	high, low := bits.Mul64(blocks, blockLen)
	if high != 0 || low > math.MaxInt64 {
		return 0
	}
	return int64(low)
}

// hasPartitionTable finds an MBR with an entry, which a GPT has too.
func hasPartitionTable(head *[headLen]byte) bool {
	return head[510] == 0x55 && head[511] == 0xaa && [64]byte(head[446:]) != [64]byte{}
}
