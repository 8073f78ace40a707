package label

import "loris/file"

const (
	mib file.Block = 1 << 20 / file.BlockSize

	// MinSize is the size of the smallest device.
	MinSize = 64 * mib
	// EndLen is what each end keeps for its label and slots. Partitioning tools
	// scribble on the first and the last MiB, so nothing without a twin is there.
	EndLen = mib
	// SlotLen is the room for one record with its frame.
	SlotLen file.Block = 32 << 10 / file.BlockSize
	// Slots is the number of slots at each end.
	Slots = 2

	minLog = mib
	maxLog = 32 * mib
)

// Geometry places the regions of a device:
//
//	0       1 MiB                       Size - 1 MiB   Size
//	| front | intent log | module       | back         |
//
// The labels are the device's first and last block. The slots begin 512 and
// 768 KiB into each end.
type Geometry struct {
	Size    file.Block // of the device when it was formatted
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

// Labels returns where the label lies, front first.
func (g Geometry) Labels() [2]file.Block { return [2]file.Block{0, g.Size - 1} }

// Slot returns where the two copies of a slot begin, front first.
func (g Geometry) Slot(slot int) [2]file.Block {
	within := EndLen/2 + file.Block(slot)*EndLen/4
	return [2]file.Block{within, g.Size - EndLen + within}
}

// Log returns the intent log's region.
func (g Geometry) Log() file.Span { return file.Span{Start: EndLen, End: EndLen + g.LogSize} }

// Module returns the module's region.
func (g Geometry) Module() file.Span { return file.Span{Start: g.Log().End, End: g.Size - EndLen} }
