package naming

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
	"loris/internal/testrig/memstore"
)

// The files of a sample volume.
const (
	sampleOuter  = file.FirstNumber + iota // /outer
	sampleInner                            // /outer/inner
	sampleFile                             // /file and /outer/twin
	sampleLink                             // /link
	sampleOrphan                           // an open O_TMPFILE
)

// sample builds a volume by calling the handlers, with no kernel.
func sample(t testing.TB) (*filesystem, *memstore.Store) {
	store := memstore.New()
	equal(t, Format(store, testVolume, 0, 0), nil)
	fs := newFilesystem(store, testVolume, Options{})
	t.Cleanup(func() { fs.reaper.flush() })
	on := func(n file.Number) fuse.InHeader { return fuse.InHeader{NodeId: uint64(n)} }
	root := on(rootNumber)
	var out fuse.CreateOut
	for _, status := range []fuse.Status{
		fs.Mkdir(nil, &fuse.MkdirIn{InHeader: root}, "outer", &out.EntryOut),
		fs.Mkdir(nil, &fuse.MkdirIn{InHeader: on(sampleOuter)}, "inner", &out.EntryOut),
		fs.Mknod(nil, &fuse.MknodIn{InHeader: root, Mode: uint32(kindRegular)}, "file", &out.EntryOut),
		fs.Symlink(nil, &root, "target", "link", &out.EntryOut),
		fs.Tmpfile(nil, &fuse.CreateIn{InHeader: root}, &out),
		fs.Link(nil, &fuse.LinkIn{InHeader: on(sampleOuter), Oldnodeid: uint64(sampleFile)}, "twin", &out.EntryOut),
		fs.SetXAttr(nil, &fuse.SetXAttrIn{InHeader: on(sampleFile)}, "user.a", make([]byte, 2*chunkLen)),
		fs.SetXAttr(nil, &fuse.SetXAttrIn{InHeader: on(sampleFile)}, accessACLName, []byte(sharedACL(0o640))),
	} {
		equal(t, status, fuse.OK)
	}
	equal(t, errors.Join(problemsOf(store)...), nil)
	return fs, store
}

func TestCheckMissesNoLoss(t *testing.T) {
	fs, store := sample(t)
	ids, err := store.List(fs.id(0), pageLen)
	equal(t, err, nil)
	var losses []file.Change
	for _, id := range ids {
		losses = append(losses, file.Change{Kind: file.Delete, File: id},
			file.Change{Kind: file.SetAttr, File: id, Key: "stray"})
		equal(t, fs.scan(id.Number, "", endKey, func(attr file.Attr) {
			losses = append(losses, file.Change{Kind: file.RemoveAttr, File: id, Key: attr.Key})
		}), nil)
	}
	for _, loss := range losses {
		damaged := store.Copy()
		equal(t, damaged.Apply([]file.Change{loss}), nil)
		if len(problemsOf(damaged)) == 0 {
			t.Errorf("Check missed %+v", loss)
		}
	}
}

func TestCheckFindsDamage(t *testing.T) {
	edit := func(n file.Number, change func(*inode)) func(*tx) {
		return func(tr *tx) {
			in, _ := tr.edit(n)
			change(in)
		}
	}
	for want, damage := range map[string]func(*tx){
		"links, not 3":       edit(sampleFile, func(in *inode) { in.names++ }),
		"subfolders":         edit(sampleOuter, func(in *inode) { in.subfolders++ }),
		"its place":          edit(sampleOuter, func(in *inode) { in.lastCookie-- }),
		"ACL and its mode":   edit(sampleFile, func(in *inode) { in.mode |= 1 }),
		"another kind":       edit(sampleLink, func(in *inode) { in.mode = kindFIFO }),
		"no link back":       edit(sampleInner, func(in *inode) { in.home.cookie++ }),
		"has no inode":       func(tr *tx) { tr.op.Create(tr.id(99)) },
		"its number":         func(tr *tx) { tr.op.Create(tr.id(2)) },
		"which is no orphan": func(tr *tx) { tr.op.Touch(tr.id(sampleFile)); tr.listOrphan(sampleFile, true) },
		"no regular file":    func(tr *tx) { tr.op.Write(tr.id(sampleOuter), 0, []byte("x")) },
		"cycle":              makeCycle,
	} {
		fs, store := sample(t)
		equal(t, fs.change(func(tr *tx) error { damage(tr); return nil }, rootNumber), nil)
		if got := fmt.Sprint(problemsOf(store)); !strings.Contains(got, want) {
			t.Errorf("Check found %s, want %q", got, want)
		}
	}
}

func makeCycle(t *tx) {
	root, _ := t.edit(rootNumber)
	outer, _ := t.edit(sampleOuter)
	inner, _ := t.edit(sampleInner)
	e, _ := t.find(rootNumber, "outer")
	t.detach(root, e, outer)
	_ = t.add(inner, "outer", outer)
}

func TestReapAllKeepsAFileWithAName(t *testing.T) {
	fs, store := sample(t)
	equal(t, fs.change(func(tr *tx) error { tr.op.Touch(tr.id(sampleFile)); tr.listOrphan(sampleFile, true); return nil }, rootNumber), nil)
	fs.reapAll()
	path, err := Path(store, fs.id(sampleFile))
	equal(t, err, nil)
	equal(t, path, "/file")
	_, err = store.Stat(fs.id(sampleOrphan))
	equal(t, errors.Is(err, file.ErrNotFound), true)
}

func TestForgottenFilesTakeNoMemory(t *testing.T) {
	fs, _ := sample(t)
	var out fuse.EntryOut
	equal(t, fs.Lookup(nil, &fuse.InHeader{NodeId: uint64(rootNumber)}, "outer", &out), fuse.OK)
	equal(t, fs.Lookup(nil, &fuse.InHeader{NodeId: uint64(firstOrphanList)}, ".", &out), fuse.ENOENT)
	for n, count := range map[file.Number]uint64{sampleOuter: 2, sampleInner: 1, sampleFile: 2, sampleLink: 1, sampleOrphan: 1} {
		fs.Forget(uint64(n), count)
	}
	equal(t, fs.reaper.flush(), 1)
	equal(t, len(fs.nodes.nodes), 0)
}
