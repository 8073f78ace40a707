package label

import "loris/file"

const (
	mib file.Block = 1 << 20 / file.BlockSize

	// MinSize is the size of the smallest device.
	MinSize = 64 * mib
	// EndLen is what each end keeps for its label and slots. Partitioning tools
	// scribble on the first and the last MiB, so nothing without a twin is there.
	EndLen = mib
	// SlotLen is the room for one record with its frame. Format 1 uses 32 KiB of it.
	SlotLen file.Block = 160 << 10 / file.BlockSize
	// Slots is the number of slots at each end.
	Slots = 2

	// backupAt is where each end has its backup label: between the slots, far from any
	// partition table, and past the 256 KiB in which libblkid would see its signature.
	backupAt file.Block = 704 << 10 / file.BlockSize

	minLog = mib
	maxLog = 32 * mib
)

// Geometry places the regions of a device:
//
//	0       1 MiB                       Size - 1 MiB   Size
//	| front | intent log | module       | back         |
//
// The labels are the device's first and last block, and their backups lie 704 KiB
// into each end. The slots begin 512 and 768 KiB into each end.
type Geometry struct {
	Size    file.Block // of the device when it was formatted, or last grew
	LogSize file.Block
}

// Plan returns the geometry for a device of at least MinSize.
func Plan(size file.Block) Geometry {
	return Geometry{Size: size, LogSize: min(max(size/64/mib*mib, minLog), maxLog)}
}

func (g Geometry) valid() bool {
	return g.Size >= MinSize && g.Size <= file.MaxBlock &&
		g.LogSize >= minLog && g.LogSize <= maxLog && g.LogSize%mib == 0
}

// Labels returns where the copies of the label lie: the front label, its backup, the
// back label, and its backup.
func (g Geometry) Labels() []file.Block {
	return []file.Block{0, backupAt, g.Size - 1, g.Size - EndLen + backupAt}
}

// IsBackup reports whether one of the places of the label is that of a backup.
func (g Geometry) IsBackup(at file.Block) bool { return at != 0 && at != g.Size-1 }

// Slot returns where the two copies of a slot begin, front first.
func (g Geometry) Slot(slot int) []file.Block {
	within := EndLen/2 + file.Block(slot)*EndLen/4
	return []file.Block{within, g.Size - EndLen + within}
}

// Log returns the intent log's region.
func (g Geometry) Log() file.Span { return file.Span{Start: EndLen, End: EndLen + g.LogSize} }

// Module returns the module's region.
func (g Geometry) Module() file.Span { return file.Span{Start: g.Log().End, End: g.Size - EndLen} }
