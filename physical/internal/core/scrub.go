package core

import (
	"cmp"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
)

// scrubBatch is how many pages are read together, in the order of the device.
const scrubBatch = 256

// inspected is what reading all copies of a page showed.
type inspected struct {
	good   []byte // nil if no copy is
	bad    []site
	causes []error
}

// inspect reads every copy of some pages from the device itself.
func (m *Module) inspect(refs []tree.Ref) []inspected {
	buf := make([]byte, len(refs)*2*tree.PageSize)
	page := func(i, which int) []byte { return buf[(2*i+which)*tree.PageSize:][:tree.PageSize] }
	var transfers []transfer
	for i, ref := range refs {
		for which, s := range sites(ref.Place) {
			if m.pager.holds(s) {
				transfers = s.appendTransfers(transfers, page(i, which))
			}
		}
	}
	unread := m.disk.read(transfers)
	found := make([]inspected, len(refs))
	for i, ref := range refs {
		for which, s := range sites(ref.Place) {
			if err := m.pager.verifyCopy(ref, s, page(i, which), unread); err != nil {
				found[i].bad, found[i].causes = append(found[i].bad, s), append(found[i].causes, err)
			} else {
				found[i].good = page(i, which)
			}
		}
	}
	return found
}

func (p inspected) lost() error { return lost(p.causes[0], p.causes[len(p.causes)-1]) }

// nextPages lists a batch of the unchanged pages, as [tree.Tree.Walk] does.
func (m *Module) nextPages(from []byte) (refs []tree.Ref, next []byte, err error) {
	next, err = m.tree.Walk(from, scrubBatch, func(ref tree.Ref) tree.Verdict {
		refs = append(refs, ref)
		return tree.Keep
	})
	return refs, next, broken(err)
}

// discarding is the cursor of a scrub's last steps. No key is like it.
const discarding = "\x00"

// Scrub implements [physical.Module]. After an error, the cursor leads past the
// pages that caused it. Only memory knows what was freed and not discarded, so a
// scrub makes up for crashes by discarding all that is available.
func (m *Module) Scrub(cursor []byte) (next []byte, done physical.Scrubbed, err error) {
	pages := string(cursor) != discarding
	if pages {
		next, done, err = m.scrubPages(cursor)
		if next != nil || err != nil {
			return next, done, err
		}
	}
	more, err := m.discardNow(pages)
	if more {
		next = []byte(discarding)
	}
	return next, done, err
}

func (m *Module) scrubPages(cursor []byte) (next []byte, done physical.Scrubbed, err error) {
	m.writer.Lock()
	defer m.writer.Unlock()
	// Bad copies are counted below, so the walk must not repair them on its way.
	m.pager.checking.Store(true)
	refs, next, err := m.nextPages(cursor)
	m.pager.checking.Store(false)
	var repairs []transfer
	for i, page := range m.inspect(refs) {
		done.Checked += file.Block(len(sites(refs[i].Place))) * pageBlocks
		if page.good == nil {
			err = cmp.Or(err, page.lost())
			continue
		}
		for k, s := range page.bad {
			m.pager.report(page.causes[k])
			if !m.options.ReadOnly && m.pager.holds(s) {
				repairs = s.appendTransfers(repairs, page.good)
			}
		}
	}
	if len(repairs) == 0 {
		return next, done, err
	}
	failure := m.disk.write(repairs)
	if failure == nil {
		// A failed flush may have dropped data that the next commit counts on.
		failure = m.disk.device.Flush()
		m.failure = cmp.Or(m.failure, failure)
	}
	if failure == nil {
		done.Repaired = file.Block(len(repairs))
	}
	return next, done, cmp.Or(err, failure)
}
