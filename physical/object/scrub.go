package object

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/object/internal/format"
)

// scrubPacks is how many packs of pages one step of a scrub reads.
const scrubPacks = 4

// Scrub goes through the table, and then sweeps. A cursor is a key of the table,
// or the name of an object.
func (m *module) Scrub(cursor []byte) (next []byte, done physical.Scrubbed, err error) {
	if cursor == nil {
		m.cache.Clear() // so that the reads which follow see what the store has
		cursor = []byte{format.TableTag}
	}
	if cursor[0] != format.TableTag {
		after, err := m.sweepPage(string(cursor))
		return append(next, after...), done, broken(err)
	}
	var failure error
	left := scrubPacks
	err = m.eachPack(cursor, func(p format.Pack, entry format.PackEntry) bool {
		if left == 0 {
			next = format.TableKey(p)
			return false
		}
		if entry.Pages {
			left--
			failure = m.scrubPack(p, entry, &done)
		}
		return failure == nil
	})
	if next == nil && !m.options.ReadOnly && m.failure == nil {
		next = []byte(format.PackFolder)
	}
	return next, done, broken(errors.Join(err, failure))
}

// scrubPack replaces a bad copy of a pack of pages with the good one.
func (m *module) scrubPack(p format.Pack, entry format.PackEntry, done *physical.Scrubbed) error {
	good, bad, err := m.readCopies(p, entry)
	done.Checked += 2 * entry.Blocks
	if err != nil || len(bad) == 0 {
		return err
	}
	if report := m.options.Damaged; report != nil {
		report(fmt.Errorf("object %s is %w", bad[0], file.ErrCorrupt))
	}
	if m.options.ReadOnly {
		return nil
	}
	if good == nil {
		return m.rescue(p)
	}
	done.Repaired += entry.Blocks
	return m.member.put(bad[0], good)
}

// readCopies returns a whole copy of a pack of pages, and the names of the others.
func (m *module) readCopies(p format.Pack, entry format.PackEntry) (good []byte, bad []string, err error) {
	for _, name := range p.Names(true) {
		data := m.outbox.Held(name)
		if data == nil {
			data, err = getWhole(m.member.store, name, entry.Length)
			if errors.Is(err, file.ErrIO) {
				return nil, nil, err
			}
		}
		if m.codec.WholePages(p, data, entry.Blocks) {
			good = data
		} else {
			bad = append(bad, name)
		}
	}
	return good, bad, nil
}

// rescue has the live pages of a pack without a whole copy written anew. It fails
// if one of them is bad in both.
func (m *module) rescue(p format.Pack) error {
	return m.write(func() error {
		_, err := m.tree.Walk(nil, 1<<62, func(ref tree.Ref) tree.Verdict {
			if format.AddressOf(ref.Place).Pack == p {
				return tree.Move
			}
			return tree.Keep
		})
		m.changed = true
		return err
	})
}
