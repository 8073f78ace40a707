package cache

import (
	"math/bits"

	"loris/file"
)

// pageKey names a block. It is zero for a page that is not in the index.
type pageKey struct {
	entry *entry
	block file.Block
}

// neighbours is how many consecutive blocks get consecutive buckets.
const neighbours = 64

// pageIndex is a hash table of pages. With a map, which scatters neighbours, a stream
// spends as long waiting for the table's memory as copying its data.
type pageIndex []*page

func newPageIndex(pages int) pageIndex { return make(pageIndex, 2*pages+neighbours) }

// link returns the pointer that leads to a key's page, or that ends its bucket.
func (x pageIndex) link(key pageKey) **page {
	const golden = 0x9e3779b97f4a7c15
	id := key.entry.id
	hash := (uint64(id.Number) + uint64(id.Volume)<<44) * golden
	hash = (hash ^ hash>>29 + uint64(key.block/neighbours)) * golden
	first, _ := bits.Mul64(hash, uint64(len(x)-neighbours))
	link := &x[first+uint64(key.block%neighbours)]
	for *link != nil && (*link).key != key {
		link = &(*link).next
	}
	return link
}

// add takes a page whose key no other has.
func (x pageIndex) add(p *page) { *x.link(p.key) = p }

func (x pageIndex) remove(p *page) { *x.link(p.key), p.next = p.next, nil }
