package space

import (
	"sort"

	"loris/file"
	"loris/logical/internal/chunk"
)

// Demand counts rows by their width.
type Demand [file.MaxWidth + 1]file.Block

// Plus returns the sum of two demands.
func (d Demand) Plus(other *Demand) Demand {
	for width, rows := range other {
		d[width] += rows
	}
	return d
}

// Supply counts blocks on each device.
type Supply [chunk.MaxDevices]file.Block

// Lacks returns how many more blocks the devices would need for a demand, or
// zero if it fits. A row wider than the set takes each device once.
//
// This is the Gale-Ryser condition: the k widest rows can take at most k blocks
// from any one device. Always choosing the emptiest devices achieves it.
func (s *Supply) Lacks(among chunk.Devices, d *Demand) (lack file.Block) {
	var rows, blocks file.Block
	for width := len(d) - 1; width > 0; width-- {
		if d[width] <= 0 {
			continue
		}
		rows += d[width]
		blocks += d[width] * file.Block(max(1, min(width, among.Count())))
		var have file.Block
		for device := range among.All() {
			have += max(0, min(s[device], rows))
		}
		lack = max(lack, blocks-have)
	}
	return lack
}

// Rows returns how many rows of a width fit beside a demand.
func (s *Supply) Rows(among chunk.Devices, d Demand, width int) file.Block {
	var total file.Block
	for device := range among.All() {
		total += max(0, s[device])
	}
	base := d[width]
	return file.Block(sort.Search(int(total), func(n int) bool {
		d[width] = base + file.Block(n) + 1
		return s.Lacks(among, &d) > 0
	}))
}

// overheadShare is the part of its data that a module needs for checksums and
// other records, generously.
const overheadShare = 64

// Cost returns the space that blocks take in a module.
func Cost(blocks file.Block) file.Block { return blocks + blocks/overheadShare }

// CachedCost returns the space that cached copies take, with the checksums of their blocks.
func CachedCost(blocks file.Block) file.Block { return blocks + blocks/192 }

// Yield is the inverse of Cost.
func Yield(space file.Block) file.Block { return space - space/(overheadShare+1) }

// RowsFor returns the most rows that a run of blocks takes under a RAID level of
// stated width.
func RowsFor(raid file.RAID, stripe, blocks file.Block) file.Block {
	data := file.Block(raid.Data)
	if data == 1 {
		return Cost(blocks)
	}
	// Shards can differ by a unit at either end, and by a block in each chunk.
	return Cost(min(blocks, blocks/data+blocks/chunk.Blocks+2*stripe))
}

// Take subtracts the cost of some pieces.
func (s *Supply) Take(pieces []chunk.Piece) {
	for _, piece := range pieces {
		s[piece.Device] -= Cost(piece.Rows.Count())
	}
}
