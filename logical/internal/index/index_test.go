package index

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
)

// empty returns an index that is never written out, and so needs no pager.
func empty() *Writer { return Open(tree.Open(tree.Ref{}, nil, 0), Totals{}, Hooks{}) }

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

func TestDeadVersionsKeepTheOrderOfTheirKeys(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	key := func() []byte {
		key := keyOfFile(fileKey, file.ID{})
		for range r.IntN(20) {
			key = append(key, []byte{0, 1, 8, 9, 255}[r.IntN(5)])
		}
		return key
	}
	for range 10000 {
		a, b := key(), key()
		if want := bytes.Compare(a, b); want != 0 && bytes.Compare(keyOfDead(a, 9), keyOfDead(b, 2)) != want {
			t.Fatalf("%x and %x", a, b)
		}
		if g, err := decodeDead(keyOfDead(a, 9), []byte{3}); err != nil || !bytes.Equal(g.key, a) || g.Death != 9 || g.Birth() != 3 {
			t.Fatalf("%x comes back as %+v, %v", a, g, err)
		}
	}
}

func withVolume(t testing.TB) (*Writer, Volume) {
	x, v := empty(), Volume{ID: 1, Policy: file.Policy{RAID: file.RAID{Level: file.None, Data: 1}}, Epoch: 1}
	if err := errors.Join(x.PutVolume(v), x.TakeVolume(v.ID)); err != nil {
		t.Fatal(err)
	}
	return x, v
}

func snapshot(x *Writer, id file.VolumeID) error {
	v := x.Catalog().Volumes[1]
	v.Epoch++
	return errors.Join(x.PutVolume(v), x.PutSnapshots(Snapshot{Snapshot: file.Snapshot{ID: id, Of: 1}, Epoch: v.Epoch - 1, Policy: v.Policy}), x.TakeVolume(id))
}

// The folder has more entries, and more dead versions, than one batch of a scan.
func TestSnapshotsListALargeFolder(t *testing.T) {
	x, v := withVolume(t)
	r, folder := rand.New(rand.NewPCG(2, 2)), file.ID{Volume: v.ID}
	now, then := map[file.Key]string{}, map[file.VolumeID]map[file.Key]string{}
	err := x.PutFile(folder, File{})
	for id := file.VolumeID(2); id < 12; id++ {
		for range 600 {
			key := file.Key(fmt.Sprint(r.IntN(900)))
			if key == "7" {
				key = file.Key(bytes.Repeat([]byte{0}, file.MaxKeyLen))
			}
			if now[key] = fmt.Sprint(r.Int()); r.IntN(3) > 0 {
				err = errors.Join(err, x.PutAttr(folder, key, []byte(now[key])))
			} else {
				delete(now, key)
				err = errors.Join(err, x.DeleteAttr(folder, key))
			}
		}
		then[id], err = maps.Clone(now), errors.Join(err, snapshot(x, id))
	}
	if err = errors.Join(err, x.DeleteFile(folder), x.CheckDeadList()); err != nil {
		t.Fatal(err)
	}
	for id, want := range then {
		attrs, err := x.Attrs(file.ID{Volume: id}, "", "\xff", 1000)
		if err != nil || len(attrs) != len(want) || !slices.IsSortedFunc(attrs, func(a, b file.Attr) int { return cmp.Compare(a.Key, b.Key) }) {
			t.Fatalf("snapshot %d lists %d entries, not %d: %v", id, len(attrs), len(want), err)
		}
		for _, a := range attrs {
			if value, _, err := x.Attr(file.ID{Volume: id}, a.Key); err != nil || string(a.Value) != want[a.Key] || string(value) != want[a.Key] {
				t.Fatalf("snapshot %d, key %q: listed %s, got %s, want %s: %v", id, a.Key, a.Value, value, want[a.Key], err)
			}
		}
	}
}

func FuzzEntries(f *testing.F) {
	x, v := withVolume(f)
	id, l := file.ID{Volume: v.ID}, Extent{Birth: 1, Blocks: chunk.Run(3, 9)}
	pl := &chunk.Placement{Coding: chunk.Coding{RAID: v.Policy.RAID}, Compressing: true, Data: chunk.Run(0, 2), Compressed: chunk.Run(0, 9)}
	var refs chunk.RefCounts
	refs.Add(l.Constraint, l.Blocks, 1)
	err := errors.Join(x.PutFile(id, File{}), x.PutAttr(id, file.PolicyKey, file.Policy{}.Encode()), x.SetPlacement(nil, pl), x.SetRefCounts(pl.ID, &refs),
		x.PutExtent(id, 0, l), x.SetPreallocated(id, Range{}, chunk.Run(1, 2), pl.Coding.RAID), x.SetGarbage(pl.ID, true), x.AddCold(pl.ID, chunk.Region{}),
		x.SetDirtyRegion(0, chunk.Region{}, true), x.SetPending(id, true), x.PutSetting("a", "b"), x.AddUsed(v.ID, 5), snapshot(x, 2), x.PutFile(id, File{Type: 1}))
	_, _, retireErr := x.RetireExtent(id, 0, l)
	var entries [][2][]byte
	if err := errors.Join(err, retireErr, x.tree.Scan(nil, nil, func(key, value []byte) bool {
		f.Add(key, value)
		entries = append(entries, [2][]byte{key, value})
		return true
	})); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		x := empty()
		for _, e := range append(slices.Clone(entries), [2][]byte{key, value}) {
			if x.PutEntry(e[0], e[1]) != nil {
				return
			}
		}
		loaded, old := x.Load(true), file.ID{Volume: 2}
		_, settings := x.Settings()
		_, policy := x.Policy(old)
		_, refs := x.RefCounts(pl.ID)
		_, next := x.NextVolume()
		extent := func(g DeadVersion) error { _, _, _, err := g.Extent(); return err }
		for _, err := range []error{
			loaded, settings, policy, refs, next, x.CheckKeys(func(error) {}), x.CheckDeadList(), x.AllDeadVersions(extent),
			x.DeadVersions(1, Lifetimes{BornBy: Now, DiedBy: Now}, extent),
			x.Files(id, func(file.ID, File) error { return nil }),
			x.Files(old, func(file.ID, File) error { return nil }),
			x.AllRanges(chunk.Region{}, func(file.ID, Range) error { return nil }),
			x.Ranges(old, file.Whole(), func(Range) error { return nil }),
			x.Placements(chunk.ID{}, func(*chunk.Placement) error { return nil }),
			x.Degraded(chunk.ID{}, func(chunk.ID) error { return nil }),
			x.Garbage(func(chunk.ID) error { return nil }),
			x.Cold(chunk.ID{}, func(chunk.ID, chunk.Region) error { return nil }),
			x.DirtyRegions(0, func(chunk.Region) error { return nil }),
			x.Pending(id, func(file.ID) error { return nil }),
		} {
			if err != nil && !errors.Is(err, file.ErrCorrupt) && !errors.Is(err, file.ErrNoSpace) {
				t.Fatal(err)
			}
		}
	})
}
