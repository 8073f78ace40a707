package core

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
)

// scrubBatch is how many pages are read together, in the order of the device.
const scrubBatch = 512

// inspected is what reading all copies of a page showed.
type inspected struct {
	good   []byte // nil if no copy is
	bad    []site
	causes []error
}

// inspect reads every copy of some pages from the device itself.
func (m *Module) inspect(refs []tree.Ref) []inspected { return m.inspectBy(m.disk.read, refs) }

func (m *Module) inspectBy(read func([]transfer) unreadable, refs []tree.Ref) []inspected {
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
	unread := read(transfers)
	found := make([]inspected, len(refs))
	for i, ref := range refs {
		for which, s := range sites(ref.Place) {
			if err := m.pager.verifyCopy(ref, s, page(i, which), nil, unread); err != nil {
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

// scrubPages reads without the writer lock, so a page that seems bad may have been freed.
// Only those are read again under it.
func (m *Module) scrubPages(cursor []byte) (next []byte, done physical.Scrubbed, err error) {
	// Bad copies are counted below, so the walk must not repair them on its way.
	m.pager.checking.Store(true)
	defer m.pager.checking.Store(false)
	var pages []tree.Listed
	for next = cursor; len(pages) < scrubBatch; {
		pages, next, err = m.tree.List(pages, next)
		if next == nil || err != nil {
			break
		}
	}
	checked, suspects := m.glance(pages)
	repaired, repairErr := m.repairPages(suspects)
	return next, physical.Scrubbed{Checked: checked, Repaired: repaired}, cmp.Or(broken(err), repairErr)
}

// glance reads every copy of some pages, and returns those that seem to have a bad one.
func (m *Module) glance(pages []tree.Listed) (checked file.Block, suspects []tree.Listed) {
	refs := make([]tree.Ref, len(pages))
	for i, page := range pages {
		refs[i] = page.Ref
		checked += file.Block(len(sites(page.Ref.Place))) * pageBlocks
	}
	for i, page := range m.inspectBy(m.disk.sweep, refs) {
		if len(page.bad) > 0 {
			suspects = append(suspects, pages[i])
		}
	}
	return checked, suspects
}

// repairPages rewrites the bad copies of those of some pages that are still in use.
func (m *Module) repairPages(suspects []tree.Listed) (repaired file.Block, err error) {
	if len(suspects) == 0 {
		return 0, nil
	}
	m.writer.Lock()
	defer m.writer.Unlock()
	var refs []tree.Ref
	for _, suspect := range suspects {
		now, _, _ := m.tree.List(nil, suspect.From) // a lost branch has been reported
		if slices.ContainsFunc(now, func(page tree.Listed) bool { return page.Ref == suspect.Ref }) {
			refs = append(refs, suspect.Ref)
		}
	}
	var repairs []transfer
	for _, page := range m.inspect(refs) {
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
		return 0, err
	}
	failure := m.disk.write(repairs)
	if failure == nil {
		// A failed flush may have dropped data that the next commit counts on.
		failure = m.disk.device.Flush()
		m.failure = cmp.Or(m.failure, failure)
	}
	if failure == nil {
		repaired = file.Block(len(repairs))
	}
	return repaired, cmp.Or(err, failure)
}
