package core

import (
	"cmp"
	"fmt"
	"hash/maphash"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

// A check compares two pairs of collections that are each too large for
// memory. It sums a random hash over one side and subtracts it over the other,
// which leaves zero if they are equal, and almost never otherwise.
type checker struct {
	*Module
	report func(error)
	seed   maphash.Seed

	blocks, backRefs uint64 // the balances
	pages, lonePages int64
	partial          bool // some entries could not be read

	file    *file.ID // whose entries are being read
	header  *file.Info
	counted file.Block
	end     file.Block // of its last extent
}

// Check implements [physical.Module].
func (m *Module) Check(report func(problem error)) error {
	m.writer.Lock()
	defer m.writer.Unlock()
	if m.failure != nil {
		return m.failure
	}
	m.pager.checking.Store(true)
	defer m.pager.checking.Store(false)
	m.failure = broken(m.saveSpace())
	if m.failure != nil {
		return m.failure
	}
	c := &checker{Module: m, report: report, seed: maphash.MakeSeed()}
	c.checkPages()
	if err := m.tree.Scan([]byte{space.FirstFreeTag}, nil, c.checkEntry); err != nil && !c.partial {
		c.unreadable(err)
	}
	c.endFile()
	if err := m.space.Check(func(r space.Run) { c.blocks -= c.weigh(int64(r.Start), int64(r.End)) }); err != nil {
		c.unreadable(err)
	}
	if !c.partial {
		c.checkBalances()
	}
	return nil
}

func (c *checker) problem(what string) { c.report(broken(fmt.Errorf("%w: %s", file.ErrCorrupt, what))) }

func (c *checker) unreadable(err error) {
	c.partial = true
	c.report(broken(err))
}

// weigh hashes an interval so that its weight is the sum of its parts'.
func (c *checker) weigh(start, end int64) uint64 {
	return maphash.Comparable(c.seed, end) - maphash.Comparable(c.seed, start)
}

func (c *checker) weighBackRef(at space.Addr, ref backRef) uint64 {
	type entry struct {
		at  space.Addr
		ref backRef
	}
	return maphash.Comparable(c.seed, entry{at, ref})
}

func (c *checker) checkPages() {
	for cursor, more := []byte(nil), true; more; more = cursor != nil {
		refs, next, err := c.nextPages(cursor)
		for i, page := range c.inspect(refs) {
			c.countPage(refs[i])
			if page.good == nil {
				c.unreadable(page.lost())
				err = nil // which is the same again
				continue
			}
			for _, cause := range page.causes {
				c.report(fmt.Errorf("one of two copies is bad: %w", cause))
			}
		}
		cursor = next
		if err != nil {
			c.unreadable(err)
		}
	}
}

func (c *checker) countPage(ref tree.Ref) {
	c.pages++
	if ref.A == ref.B {
		c.lonePages++
	}
	for _, s := range sites(ref.Place) {
		for _, at := range s.blocks() {
			c.blocks += c.weigh(int64(at), int64(at)+1)
		}
	}
}

func (c *checker) checkEntry(rawKey, value []byte) bool {
	k, err := decodeKey(rawKey)
	switch {
	case err != nil:
	case k.tag == markTag:
		if c.exists(k.file) != nil || len(value) > 0 {
			c.problem(fmt.Sprintf("file %v has a stray mark", k.file))
		}
	case k.tag == reverseTag:
		var ref backRef
		ref, err = decodeBackRef(value)
		c.backRefs -= c.weighBackRef(k.addr, ref)
	default:
		err = c.checkFileEntry(k, value)
	}
	if err != nil {
		c.unreadable(fmt.Errorf("under key %x: %w", rawKey, err))
	}
	return true
}

func (c *checker) checkFileEntry(k key, value []byte) error {
	if k.part == headerPart {
		c.endFile()
		info, err := wire.DecodeHeader(value)
		c.file, c.header = &k.file, &info
		return err
	}
	if c.file == nil || *c.file != k.file {
		c.endFile()
		c.file = &k.file
		c.problem(fmt.Sprintf("file %v has entries but no header", k.file))
	}
	if !k.isExtent() {
		if len(value) > file.MaxValueLen {
			c.problem(fmt.Sprintf("an attribute of file %v is too long", k.file))
		}
		return nil
	}
	e, err := decodeExtent(k, value, c.disk.size(), c.sumLen)
	if err == nil {
		c.countExtent(e)
	}
	return err
}

func (c *checker) countExtent(e extent) {
	if e.Start < c.end {
		c.problem(fmt.Sprintf("two extents of file %v have block %d", *c.file, e.Start))
	}
	c.counted, c.end = c.counted+e.Len(), e.End
	c.blocks += c.weigh(int64(e.addr), int64(e.Run().End))
	if c.layout.Reverse {
		c.backRefs += c.weighBackRef(e.addr, backRef{*c.file, e.Span})
	}
}

func (c *checker) endFile() {
	if c.header != nil && c.header.Blocks != c.counted && !c.partial {
		c.problem(fmt.Sprintf("file %v has %d blocks, and its header says %d", *c.file, c.counted, c.header.Blocks))
	}
	c.header, c.counted, c.end = nil, 0, 0
}

func (c *checker) checkBalances() {
	if c.pages != c.Module.pages || c.lonePages != c.Module.lonePages {
		c.problem(fmt.Sprintf("the tree has %d pages, %d of them with one copy, and the root says %d and %d",
			c.pages, c.lonePages, c.Module.pages, c.Module.lonePages))
	}
	if c.backRefs != 0 {
		c.problem("the reverse map does not match the extents")
	}
	if c.blocks != 0 {
		c.problem("the space map does not match the blocks in use")
		if err := c.locate(); err != nil {
			c.unreadable(err)
		}
	}
}

// eachReference visits the blocks of every page and extent.
func (m *Module) eachReference(visit func(space.Run)) error {
	_, err := m.tree.Walk(nil, noLimit, func(ref tree.Ref) tree.Verdict {
		for _, s := range sites(ref.Place) {
			for _, at := range s.blocks() {
				visit(space.RunAt(at, 1))
			}
		}
		return tree.Keep
	})
	return cmp.Or(err, m.tree.Scan([]byte{fileTag}, []byte{fileTag + 1}, func(key, value []byte) bool {
		if e, err := m.decodeExtent(key, value); err == nil {
			visit(e.Run())
		}
		return true
	}))
}
