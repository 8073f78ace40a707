package naming

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/naming/internal/diff"
)

// Difference is one thing that has changed between two snapshots.
type Difference struct {
	// Change is "added", "removed", "modified" or "renamed".
	Change string
	// Path is that in the second snapshot, or for what is removed, in the first.
	Path string
	// OldPath is that in the first snapshot, for what is renamed.
	OldPath string
}

// Diff lists the changes from one state of a volume to the other, by path. With backward set,
// the newer state is the first. A folder counts as modified only for its own attributes.
func Diff(ctx context.Context, store file.Store, d delta.Delta, backward bool) ([]Difference, error) {
	h := newHistory(store, d)
	from, to := h.older, h.newer
	if backward {
		from, to = to, from
	}
	files, err := h.files(ctx)
	var b diff.Builder
	if err == nil {
		err = files(func(n file.Number) error { return h.compareFile(ctx, &b, from, to, n) })
	}
	var list []Difference
	if err == nil {
		list, err = withPaths(b.Changes(), newPathCache(from), newPathCache(to))
	}
	return list, cmp.Or(d.Valid(), err)
}

func (h history) compareFile(ctx context.Context, b *diff.Builder, from, to tree, n file.Number) error {
	old, next, err := versions(from, to, n)
	if err != nil {
		return err
	}
	before, err := from.diffFile(old)
	if err != nil {
		return err
	}
	after, err := to.diffFile(next)
	if err != nil {
		return err
	}
	before.Old, before.New = before.New, nil
	if !isSameFile(old, next) {
		b.Add(before)
		b.Add(after)
		return nil
	}
	after.Old = before.Old
	after.Modified, err = h.isModified(ctx, n)
	b.Add(after)
	return err
}

// diffFile describes a file, which may be nil, as if it were new. The root has an empty name.
func (t tree) diffFile(in *inode) (diff.File, error) {
	if in == nil {
		return diff.File{}, nil
	}
	f := diff.File{Type: uint32(in.mode.kind()), IsFolder: in.isFolder()}
	if in.number == rootNumber {
		f.New = []diff.Name{{Folder: rootNumber}}
	}
	links, err := t.linksOf(in)
	for _, l := range links {
		f.New = append(f.New, diff.Name{Folder: l.folder, Name: l.name})
	}
	return f, err
}

// isModified compares a file that both states have.
func (h history) isModified(ctx context.Context, n file.Number) (bool, error) {
	old, next, err := versions(h.older, h.newer, n)
	if err != nil || old.ctime == next.ctime {
		return false, err
	}
	before, err := h.older.fingerprint(old)
	if err != nil {
		return false, err
	}
	after, err := h.newer.fingerprint(next)
	if err != nil || before != after || !old.isRegular() {
		return before != after, err
	}
	// Either a program has put the mtime back, or the data has only been laid out anew.
	err = h.delta.Runs(n, false, func(run delta.Run) error { return h.compareBlocks(ctx, n, run.Span) })
	if errors.Is(err, errFound) {
		return true, nil
	}
	return false, err
}

// fingerprint sums up the attributes whose change makes a file count as modified.
func (t tree) fingerprint(in *inode) (sum [sha256.Size]byte, err error) {
	f, err := t.fileRecord(in)
	if err != nil {
		return sum, err
	}
	digest := sha256.New()
	add := func(name string, value []byte) error {
		_, err := fmt.Fprintf(digest, "%q%q", name, value)
		return err
	}
	if in.isFolder() {
		f.Mtime = timeOf(timestamp{}) // which follows its entries
	}
	_ = add(f.Target, fmt.Append(nil, f.Mode, f.UID, f.GID, f.Mtime, f.Size, f.Device)) // a digest cannot fail
	for _, s := range file.Settings() {
		if f.Policy.Owns(s) {
			_ = add(string(s), []byte(f.Policy.Get(s)))
		}
	}
	err = t.eachXattr(in, add)
	return [sha256.Size]byte(digest.Sum(nil)), err
}

// compareBlocks returns errFound if some blocks of a file differ between the two states.
func (h history) compareBlocks(ctx context.Context, n file.Number, span file.Span) error {
	size := min(span.Len().Bytes(), maxRequest)
	before, after := make([]byte, size), make([]byte, size)
	for at := span.Start; at < span.End; at += file.BlocksFor(size) {
		length := min(size, (span.End - at).Bytes())
		err := cmp.Or(ctx.Err(),
			h.older.store.Read(h.older.id(n), at, file.Split(before[:length]), file.Internal),
			h.newer.store.Read(h.newer.id(n), at, file.Split(after[:length]), file.Internal))
		if err != nil {
			return err
		}
		if !bytes.Equal(before[:length], after[:length]) {
			return errFound
		}
	}
	return nil
}

// pathCache remembers the paths of a tree's folders.
type pathCache struct {
	tree
	folders map[file.Number]string
}

func newPathCache(t tree) pathCache { return pathCache{t, map[file.Number]string{}} }

// of returns "" for the zero name.
func (c pathCache) of(name diff.Name) (_ string, err error) {
	if name == (diff.Name{}) {
		return "", nil
	}
	if c.folders[name.Folder] == "" {
		c.folders[name.Folder], err = c.path(name.Folder)
	}
	return path.Join(c.folders[name.Folder], name.Name), err
}

func withPaths(changes []diff.Change, from, to pathCache) (list []Difference, err error) {
	for _, c := range changes {
		old, oldErr := from.of(c.Old)
		next, nextErr := to.of(c.New)
		if err := cmp.Or(oldErr, nextErr); err != nil {
			return nil, err
		}
		d := Difference{Change: string(c.Kind), Path: cmp.Or(next, old)}
		if c.Kind == diff.Renamed {
			d.OldPath = old
		}
		list = append(list, d)
	}
	// At one path, what has gone comes before what has taken its place, and that before its edits.
	order := []diff.Kind{diff.Removed, diff.Renamed, diff.Added, diff.Modified}
	slices.SortFunc(list, func(a, b Difference) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), slices.Index(order, diff.Kind(a.Change))-slices.Index(order, diff.Kind(b.Change)))
	})
	return list, nil
}
