package index

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
)

// empty returns an index that is never written out, and so needs no pager.
func empty() *Index { return &Index{Tree: tree.Open(tree.Ref{}, nil, 0)} }

func TestFilesLeapsOverAttributes(t *testing.T) {
	x, want, got := empty(), []file.ID{{Number: 1}, {Number: 2}, {Volume: 1}}, []file.ID(nil)
	var err error
	for _, id := range want {
		err = errors.Join(err, x.PutFile(id, File{}))
		for i := range 200 {
			err = errors.Join(err, x.PutAttr(id, file.Key(fmt.Sprint(i)), nil))
		}
	}
	err = errors.Join(err, x.Files(file.ID{}, func(id file.ID, _ File) error {
		got = append(got, id)
		return nil
	}))
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func FuzzEntries(f *testing.F) {
	x, id := empty(), file.ID{}
	pl := &cell.Placement{Owners: 1, Coding: cell.Coding{RAID: file.RAID{Level: file.None, Data: 1}}, Data: cell.Full()}
	err := errors.Join(x.PutFile(id, File{}), x.PutAttr(id, file.PolicyKey, file.Policy{}.Encode()), x.SetPlacement(nil, pl),
		x.SetRange(id, Range{}, Range{Placed: true, Promised: cell.Run(1, 2), PromisedAs: pl.Coding.RAID}), x.AddGarbage(pl.ID),
		x.SetLitter(0, Spot{}, true), x.SetPending(id, true), x.PutVolume(Volume{Policy: file.Policy{RAID: pl.Coding.RAID}}), x.PutSetting("a", "b"))
	if err := errors.Join(err, x.Tree.Scan(nil, nil, func(key, value []byte) bool { f.Add(key, value); return true })); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		x := empty()
		if x.Tree.Put(key, value) != nil {
			return
		}
		_, volumes := x.Volumes()
		_, settings := x.Settings()
		_, policy := x.Policy(id)
		for _, err := range []error{
			volumes, settings, policy, x.CheckKeys(func(error) {}),
			x.Files(id, func(file.ID, File) error { return nil }),
			x.AllRanges(func(file.ID, Range) error { return nil }),
			x.Placements(cell.ID{}, func(*cell.Placement) error { return nil }),
			x.Weak(cell.ID{}, func(cell.ID) error { return nil }),
			x.Garbage(func(cell.ID, int64) error { return nil }),
			x.Litter(0, func(Spot) error { return nil }),
			x.Pending(id, func(file.ID) error { return nil }),
		} {
			if err != nil && !errors.Is(err, file.ErrCorrupt) {
				t.Fatal(err)
			}
		}
	})
}
