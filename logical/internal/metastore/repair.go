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
// anew. It returns the key to go on from, which begins and ends as nil.
func (s *Store) Scrub(from []byte) (next []byte, done physical.Scrubbed, damage error) {
	v, page := s.devices.View(), make([]byte, tree.PageSize)
	next, damage = s.tree.Walk(from, max(1, s.pager.config.Limits.WalkPages/8), func(ref tree.Ref) tree.Verdict {
		verdict := tree.Keep
		for n := range (Named(ref.Place) & v.Online).All() {
			done.Checked += PageBlocks
			if ReadCopy(s.devices.Reader, v.Device(n), ref, page) != nil {
				done.Repaired += PageBlocks
				verdict = tree.Move
			}
		}
		return verdict
	})
	return next, done, damage
}

// PagesOn returns the blocks at which an index without changed pages has pages on a
// device, in order.
func PagesOn(x *index.Index, n chunk.Device) (starts []file.Block, err error) {
	err = x.Pages(func(ref tree.Ref) {
		if Named(ref.Place).Has(n) {
			starts = append(starts, Span(ref.Place).Start)
		}
	})
	slices.Sort(starts)
	return starts, err
}

// StalePages visits the runs of a device's index file that hold none of some pages.
func StalePages(d *devset.DeviceView, starts []file.Block, visit func(file.Span)) error {
	return d.Runs(devset.IndexFile(), file.Whole(), func(run file.Span) error {
		for len(starts) > 0 && starts[0] < run.End {
			if gap := run.Intersect(file.Span{End: starts[0]}); !gap.Empty() {
				visit(gap)
			}
			run.Start = max(run.Start, starts[0]+PageBlocks)
			if run.Start > run.End {
				break // the page goes on in the next run
			}
			starts = starts[1:]
		}
		if !run.Empty() {
			visit(run)
		}
		return nil
	})
}

// Resync punches out the pages that were freed while an online device was away.
func (s *Store) Resync(x *index.Index, n chunk.Device) error {
	d := s.devices.View().Device(n)
	if !d.StalePages {
		return nil
	}
	if err := s.Write(); err != nil {
		return err
	}
	starts, err := PagesOn(x, n)
	if err != nil {
		s.pager.config.Log.Error("cannot free a device's old metadata", "device", d.Name, "cause", err)
		return nil
	}
	var punches []file.Change
	d.Fail(StalePages(d, starts, func(span file.Span) { punches = devset.AppendPunch(punches, devset.IndexFile(), span) }))
	s.devices.ClearStalePages(n)
	return s.devices.Apply(n, punches)
}
