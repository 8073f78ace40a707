package label

import (
	"encoding/binary"

	"github.com/google/uuid"
)

// blkidSignature returns the sector that makes libblkid call a device "xfs_external_log", so that
// mkfs, fdisk and installers see that it is in use. libblkid does not know Loris, and
// nothing mounts, assembles or repairs a device of that type. docs/devices.md says more.
//
// The sector has only those fields of an XFS log record's header that libblkid checks.
// Loris never reads it.
func blkidSignature(device uuid.UUID) []byte {
	const (
		magicAt, versionAt, lengthAt, formatAt, uuidAt = 0, 8, 12, 300, 304

		sectorSize = 512
	)
	sector := make([]byte, sectorSize)
	binary.BigEndian.PutUint32(sector[magicAt:], 0xfeedbabe)
	binary.BigEndian.PutUint32(sector[versionAt:], 2)
	binary.BigEndian.PutUint32(sector[lengthAt:], sectorSize)
	binary.BigEndian.PutUint32(sector[formatAt:], 1)
	copy(sector[uuidAt:], device[:])
	return sector
}
