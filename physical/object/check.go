package object

import (
	"errors"
	"fmt"
	"maps"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/physical/object/internal/format"
)

// checker compares the table with what the tree names and what the store has.
type checker struct {
	*module
	report func(error)
	live   map[format.Pack]file.Block
	ends   map[format.Pack]file.Block // of the last live block
}

func (m *module) Check(report func(problem error)) error {
	c := checker{m, report, maps.Clone(m.freed), map[format.Pack]file.Block{}}
	for _, step := range []func() error{c.files, c.pages, c.packs} {
		if err := step(); errors.Is(err, file.ErrCorrupt) {
			report(broken(err))
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) problem(text string, args ...any) {
	c.report(fmt.Errorf("%s: %w", fmt.Sprintf(text, args...), file.ErrCorrupt))
}

func (c *checker) count(at format.Address, blocks file.Block) {
	c.live[at.Pack] += blocks
	c.ends[at.Pack] = max(c.ends[at.Pack], at.At+blocks)
}

func (c *checker) files() error {
	var current file.ID
	var known bool
	var unseen, end file.Block
	finish := func() {
		if unseen != 0 {
			c.problem("the header of file %v miscounts its blocks by %d", current, unseen)
		}
	}
	err := scan(c.tree, []byte{format.FileTag}, nil, func(key, value []byte) (bool, error) {
		id, part, err := format.DecodeFileKey(key)
		switch {
		case err != nil:
		case part == format.Header:
			finish()
			var info file.Info
			info, err = wire.DecodeHeader(value)
			current, known, unseen, end = id, true, info.Blocks, 0
		case !known || id != current:
			c.problem("file %v has entries, but no header", id)
		case part == format.Extents:
			var e format.Extent
			e, err = c.codec.DecodeExtent(key, value)
			if e.First < end {
				c.problem("extents of file %v overlap at block %d", id, e.First)
			}
			c.count(e.Address, e.Span().Len())
			unseen, end = unseen-e.Span().Len(), e.Span().End
		}
		return true, err
	})
	if err == nil {
		finish()
	}
	return err
}

func (c *checker) pages() error {
	_, err := c.tree.Walk(nil, 1<<62, func(ref tree.Ref) tree.Verdict {
		c.count(format.AddressOf(ref.Place), format.PageBlocks)
		return tree.Keep
	})
	return err
}

func (c *checker) packs() error {
	var totals format.Totals
	objects, queue := map[string]bool{}, map[string]bool{}
	err := c.eachPack([]byte{format.TableTag}, func(p format.Pack, entry format.PackEntry) bool {
		if entry.Live != c.live[p] || c.ends[p] > entry.Blocks {
			c.problem("pack %d counts %d live blocks of %d, and has %d up to block %d", p.Serial, entry.Live, entry.Blocks, c.live[p], c.ends[p])
		}
		delete(c.live, p)
		totals.Stored, totals.Garbage = totals.Stored+entry.Totals().Stored, totals.Garbage+entry.Totals().Garbage
		for _, name := range p.Names(entry.Pages) {
			if c.outbox.Held(name) == nil {
				objects[name] = true
			}
		}
		if entry.Grade() != format.Whole {
			queue[string(format.QueueKey(entry.Grade(), p))] = true
		}
		return true
	})
	if err != nil {
		return err
	}
	delete(c.live, c.open.id)
	for p := range c.live {
		c.problem("pack %d is in use, but not in the table", p.Serial)
	}
	if totals != c.totals {
		c.problem("the root counts %+v, and the table %+v", c.totals, totals)
	}
	if err := c.queue(queue); err != nil {
		return err
	}
	return c.objects(objects)
}

func (c *checker) queue(want map[string]bool) error {
	strays := 0
	err := c.tree.Scan([]byte{format.QueueTag}, []byte{format.QueueTag + 1}, func(key, _ []byte) bool {
		if !want[string(key)] {
			strays++
		}
		delete(want, string(key))
		return true
	})
	if err == nil && strays+len(want) > 0 {
		c.problem("the queue for cleaning lacks %d packs, and has %d too many", len(want), strays)
	}
	return err
}

func (c *checker) objects(want map[string]bool) error {
	err := eachPage(c.member.store, format.PackFolder, func(names []string) error {
		for _, name := range names {
			delete(want, name)
		}
		return nil
	})
	if err == nil {
		for name := range want {
			c.problem("object %s is missing", name)
		}
	}
	return err
}
