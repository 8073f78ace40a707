package metastore

import (
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/physical"
)

// RepairPages has the pages in which reads have met a bad copy written anew.
func (s *Store) RepairPages() {
	for ref, page := range s.pager.takeDamaged() {
		// If the way to the page is lost too, there is nothing to be done.
		_, _ = s.tree.Relocate(page, func(r tree.Ref) bool { return r == ref })
	}
}

// Scrub reads every copy of some pages from a key on, and has the damaged ones written
// anew. It returns the key to go on from, which begins and ends as nil. A page without a
// good copy is left among the index's lost ones.
func (s *Store) Scrub(x *index.Index, from []byte) (next []byte, done physical.Scrubbed) {
	v, page := s.devices.View(), make([]byte, tree.PageSize)
	var bad file.Block // of the last page
	next, err := s.tree.Walk(from, max(1, s.pager.config.Limits.WalkPages/8), func(ref tree.Ref) tree.Verdict {
		bad = 0
		for n := range (Named(ref.Place) & v.Online).All() {
			for _, in := range Files(ref.Place) {
				done.Checked += PageBlocks
				if ReadCopy(s.devices.Reader, v.Device(n), in, ref, page) != nil {
					bad += PageBlocks
				}
			}
		}
		done.Repaired += bad
		if bad > 0 {
			return tree.Move
		}
		return tree.Keep
	})
	if x.NoteLoss(err) != nil {
		done.Repaired -= bad
	}
	return next, done
}

// Inventory lists the pages that an index without changed pages has on one device: for
// each of [AllFiles], the blocks at which they begin, in order.
type Inventory [2][]file.Block

// PagesOn returns a device's inventory.
func PagesOn(x *index.Index, n chunk.Device) (pages Inventory, err error) {
	err = x.Pages(func(ref tree.Ref) {
		for i := range Files(ref.Place) {
			if Named(ref.Place).Has(n) {
				pages[i] = append(pages[i], Span(ref.Place).Start)
			}
		}
	})
	for i := range pages {
		slices.Sort(pages[i])
	}
	return pages, err
}

// Empty reports whether the device has no page.
func (pages Inventory) Empty() bool { return len(pages[0]) == 0 }

// Stale visits the runs in the device's files that hold none of the pages.
func (pages Inventory) Stale(d *devset.DeviceView, visit func(in file.ID, run file.Span)) error {
	for i, in := range AllFiles() {
		starts := pages[i]
		err := d.Runs(in, file.Whole(), func(run file.Span) error {
			for len(starts) > 0 && starts[0] < run.End {
				if gap := run.Intersect(file.Span{End: starts[0]}); !gap.Empty() {
					visit(in, gap)
				}
				run.Start = max(run.Start, starts[0]+PageBlocks)
				if run.Start > run.End {
					break // the page goes on in the next run
				}
				starts = starts[1:]
			}
			if !run.Empty() {
				visit(in, run)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Resync punches out the pages that were freed while an online device was away.
func (s *Store) Resync(x *index.Index, n chunk.Device) error {
	if !s.devices.View().Device(n).StalePages {
		return nil
	}
	err := s.FreeStalePages(x, n)
	if err == nil {
		s.devices.ClearStalePages(n)
	}
	return err
}

// FreeStalePages punches out what an online device has beside the pages in use.
func (s *Store) FreeStalePages(x *index.Index, n chunk.Device) error {
	if err := s.Write(); err != nil {
		return err
	}
	pages, err := PagesOn(x, n)
	if err != nil {
		return err
	}
	var punches []file.Change
	d := s.devices.View().Device(n)
	d.Fail(pages.Stale(d, func(in file.ID, run file.Span) { punches = devset.AppendPunch(punches, in, run) }))
	return s.devices.Apply(n, punches)
}
