package simdev

import (
	"maps"
	"slices"

	"loris/file"
)

const (
	sectorSize = 512
	chunkLen   = 128
)

// page is the contents of a block. It never changes once it is stored, so
// disks and their clones can share it.
type page [file.BlockSize]byte

type chunk [chunkLen]*page

// platter is a sparse array of pages that is copied on write, a chunk at a time.
type platter struct {
	chunks map[file.Block]*chunk
	own    map[file.Block]bool // the chunks that no clone shares
}

func newPlatter() platter {
	return platter{chunks: map[file.Block]*chunk{}, own: map[file.Block]bool{}}
}

// get returns nil for a block that was never written.
func (p *platter) get(b file.Block) *page {
	if c := p.chunks[b/chunkLen]; c != nil {
		return c[b%chunkLen]
	}
	return nil
}

func (p *platter) set(b file.Block, contents *page) {
	i := b / chunkLen
	if !p.own[i] {
		fresh := new(chunk)
		if shared := p.chunks[i]; shared != nil {
			*fresh = *shared
		}
		p.chunks[i], p.own[i] = fresh, true
	}
	p.chunks[i][b%chunkLen] = contents
}

func (p *platter) clone() platter {
	clear(p.own)
	return platter{chunks: maps.Clone(p.chunks), own: map[file.Block]bool{}}
}

func (p *platter) written() []file.Block {
	var blocks []file.Block
	for _, i := range slices.Sorted(maps.Keys(p.chunks)) {
		for j, contents := range p.chunks[i] {
			if contents != nil {
				blocks = append(blocks, i*chunkLen+file.Block(j))
			}
		}
	}
	return blocks
}
