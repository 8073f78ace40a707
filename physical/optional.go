package physical

import "loris/file"

// FormatVersion numbers the on-disk formats.
type FormatVersion uint64

// The formats.
const (
	Format1 FormatVersion = 1
	Format2 FormatVersion = 2
	// NewestFormat is the format of a new pool.
	NewestFormat = Format2
)

// MaxRecordLen returns the longest [Record] body that a member of the format takes.
func (v FormatVersion) MaxRecordLen() int {
	if v < Format2 {
		return MaxRecordLen
	}
	return 160<<10 - 128
}

// Upgrader is a [Member] that can take on a newer format. A newly formatted member
// has [Format1], and its pool upgrades it as it joins. A pool that is created with
// a member that is no Upgrader gets format 1, and cannot be upgraded.
type Upgrader interface {
	// FormatVersion returns the newest format that any copy of the label has.
	FormatVersion() FormatVersion
	// Upgrade returns once every copy of the label durably has at least a format, so
	// that older releases refuse the device. A power cut meanwhile leaves a member
	// that opens, with its records, and on which Upgrade can be called again. If
	// there is nothing to do, it writes nothing.
	Upgrade(to FormatVersion) error
}

// Verifier is a [Module] that can compare a block with the checksum that it keeps,
// even when it cannot read its own copy. Without it, a block that is rebuilt from
// parity is checked only against surplus parity.
type Verifier interface {
	// Contradicts reports whether the module has a checksum for a block of a file,
	// and data does not match that. It may run beside any other method.
	Contradicts(id file.ID, at file.Block, data []byte) bool
}

// Reclaimer is a [Member] on a block device, to which other software may have written
// a partition table or a superblock.
type Reclaimer interface {
	// FormattedSize returns the size that the label states. Blocks past that are not the member's.
	FormattedSize() file.Block
	// Reclaim durably restores the labels, and clears all else but the records from the
	// first and the last MiB. A power cut meanwhile leaves a member that opens.
	Reclaim() error
}
