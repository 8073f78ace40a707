package metastore

import (
	"bytes"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
)

// DiscardLost gives up the index's lost pages, and puts back the entries of the leaves
// below them that the devices still have.
//
// A device punches out each page as the index frees it. So unless it has been away, the
// pages on it that the tree does not lead to are just those below a lost branch.
func (s *Store) DiscardLost(x *index.Writer) error {
	lost, v := x.LostPages(), s.devices.View()
	var orphans []orphan
	for n := range v.Online.All() {
		d := v.Device(n)
		if d.StalePages {
			continue
		}
		pages, err := PagesOn(x.Lenient(), n)
		if err != nil {
			return err
		}
		d.Fail(pages.Stale(d, func(in file.ID, run file.Span) { orphans = append(orphans, orphan{d, in, run}) }))
	}
	for _, page := range lost {
		s.tree.Discard(page.From)
	}
	x.RetryLostPages()
	for _, o := range orphans {
		err := o.entries(func(key, value []byte) error {
			if !slices.ContainsFunc(lost, func(p index.DamageError) bool { return covers(p, key) }) {
				return nil
			}
			return x.PutEntry(key, value)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func covers(p index.DamageError, key []byte) bool {
	return len(key) > 0 && bytes.Compare(p.From, key) <= 0 && (p.To == nil || bytes.Compare(key, p.To) < 0)
}

// orphan is a run of pages that the tree does not lead to.
type orphan struct {
	device *devset.DeviceView
	in     file.ID
	run    file.Span
}

// entries visits the entries of the leaves that can be read. The module's checksums
// vouch for them.
func (o orphan) entries(visit func(key, value []byte) error) error {
	page := make([]byte, tree.PageSize)
	for at := (o.run.Start + PageBlocks - 1) / PageBlocks * PageBlocks; at+PageBlocks <= o.run.End; at += PageBlocks {
		if bad, _ := o.device.Fetch(o.in, at, file.Split(page)); len(bad) > 0 {
			continue
		}
		if err := tree.LeafEntries(page, visit); err != nil {
			return err
		}
	}
	return nil
}
