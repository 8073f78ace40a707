package naming

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"

	"github.com/cespare/xxhash/v2"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// Root is the number of a volume's root.
const Root = rootNumber

// Driver changes a volume as a mount would, without a kernel. Removed files stay until
// Reap is called, as if programs held them open.
type Driver struct{ fs *filesystem }

func NewDriver(stack file.Stack, volume file.VolumeID) Driver {
	fs := newFilesystem(stack, volume, Options{Log: slog.New(slog.DiscardHandler)})
	fs.nodes.abandon = func(file.Number) {}
	return Driver{fs}
}

func headerFor(n file.Number) fuse.InHeader { return fuse.InHeader{NodeId: uint64(n)} }

func errorOf(status fuse.Status) error {
	if status.Ok() {
		return nil
	}
	return syscall.Errno(status)
}

func (d Driver) Reap() { d.fs.reapAll() }

func (d Driver) Make(folder file.Number, name string, kind uint32) (file.Number, error) {
	var out fuse.EntryOut
	status := d.fs.create(new(headerFor(folder)), name, fileSpec{mode: mode(kind | 0o754), device: 0x801, target: strings.Repeat("t/", len(name)*8)}, &out)
	d.fs.nodes = nodeTable{abandon: d.fs.nodes.abandon, nodes: map[file.Number]*node{}}
	return file.Number(out.NodeId), errorOf(status)
}

func (d Driver) Write(n file.Number, off int64, data []byte) error {
	return d.Edit(n, func(op *file.Op, id file.ID) { op.Write(id, off, data) })
}

func (d Driver) Edit(n file.Number, edit func(*file.Op, file.ID)) error {
	return d.fs.changeData(false, func(t *tx) error {
		edit(t.op, t.id(n))
		return nil
	}, n)
}

func (d Driver) Copy(from, to file.Number, off, at, length int64) error {
	_, status := d.fs.CopyFileRange(nil, &fuse.CopyFileRangeIn{
		InHeader: headerFor(from), NodeIdOut: uint64(to), OffIn: uint64(off), OffOut: uint64(at), Len: uint64(length),
	})
	return errorOf(status)
}

func (d Driver) Rename(from file.Number, old string, to file.Number, next string, flags uint32) error {
	m, err := d.fs.planMove(&fuse.RenameIn{InHeader: headerFor(from), Newdir: uint64(to), Flags: flags}, old, next)
	if err != nil || m.from.number == m.to.number {
		return err
	}
	if d.contains(m.from.number, to) || m.to.taken() && d.contains(m.to.number, from) {
		return syscall.EINVAL // as the kernel would say
	}
	return d.fs.changeNames(func(t *tx) error { return d.fs.rename(t, m) }, from, to, rootNumber)
}

func (d Driver) contains(folder, n file.Number) (within bool) {
	_ = d.fs.climb(n, func(in *inode) (bool, error) {
		within = within || in.number == folder
		return true, nil
	})
	return within
}

func (d Driver) SetXattr(n file.Number, name string, value []byte) error {
	return errorOf(d.fs.SetXAttr(nil, &fuse.SetXAttrIn{InHeader: headerFor(n)}, name, value))
}

func (d Driver) setAttr(n file.Number, attr fuse.SetAttrInCommon) error {
	attr.InHeader = headerFor(n)
	return errorOf(d.fs.SetAttr(nil, &fuse.SetAttrIn{SetAttrInCommon: attr}, new(fuse.AttrOut)))
}

// Access sets a file's atime alone, as a read does.
func (d Driver) Access(n file.Number) error {
	in, err := d.fs.inode(n)
	if err != nil {
		return err
	}
	in.atime = now()
	return d.fs.stack.Apply([]file.Change{{Kind: file.SetAttr, File: d.fs.id(n), Key: inodeKey, Value: in.encode()}})
}

// ChangeAtRandom tries one change. It returns only errors that no program should get.
func (d Driver) ChangeAtRandom(rng *rand.Rand) error {
	var all, folders, regular []*inode
	ids, err := d.fs.stack.List(d.fs.id(rootNumber), 1000)
	for _, id := range ids {
		in, _ := d.fs.inode(id.Number) // a hidden file has none
		switch {
		case in == nil, in.isOrphan() && in.isFolder():
			continue
		case in.isFolder():
			folders = append(folders, in)
		case in.isRegular():
			regular = append(regular, in)
		}
		all = append(all, in)
	}
	pick := func(list []*inode) *inode { return list[rng.IntN(len(list))] }
	switch choice := rng.IntN(10); {
	case err != nil:
	case choice < 5 || len(regular) == 0:
		err = d.changeNames(rng, pick(folders).number, pick(folders).number, pick(all).number)
	case choice < 8:
		err = d.changeData(rng, pick(regular), pick(regular).number)
	default:
		err = d.changeAttributes(rng, pick(all))
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	refusals := []syscall.Errno{syscall.EEXIST, syscall.ENOENT, syscall.ENOTEMPTY, syscall.EISDIR, syscall.ENOTDIR, syscall.EPERM, syscall.EINVAL, syscall.ENODATA}
	if err == nil || slices.Contains(refusals, errno) || slices.Contains(refusals, syscall.Errno(d.fs.status(new(fuse.InHeader), err))) {
		return nil
	}
	return err
}

func (d Driver) changeNames(rng *rand.Rand, a, b, some file.Number) (err error) {
	names := []string{"a", "b", "c", "d", " new\nline\xff", strings.Repeat("é", 127)}
	x, y := names[rng.IntN(len(names))], names[rng.IntN(len(names))]
	switch rng.IntN(14) {
	case 0, 1, 2, 3:
		kinds := []mode{kindFolder, kindFolder, kindFolder, kindRegular, kindRegular, kindRegular, kindRegular, kindSymlink, kindFIFO, kindChar}
		_, err = d.Make(a, x, uint32(kinds[rng.IntN(len(kinds))]))
	case 4:
		err = errorOf(d.fs.Tmpfile(nil, &fuse.CreateIn{InHeader: headerFor(a), Mode: 0o600}, new(fuse.CreateOut)))
	case 5, 6:
		err = errorOf(d.fs.Link(nil, &fuse.LinkIn{InHeader: headerFor(a), Oldnodeid: uint64(some)}, x, new(fuse.EntryOut)))
	case 7, 8:
		err = d.fs.remove(a, x, rng.IntN(3) == 0)
	case 9, 10:
		err = d.Rename(a, x, b, y, 0)
	case 11:
		err = d.Rename(a, x, b, y, unix.RENAME_EXCHANGE)
	case 12: // three names in a cycle
		err = d.Rename(a, x, a, "spare", unix.RENAME_NOREPLACE)
		if err == nil && d.Rename(b, y, a, x, 0) == nil {
			err = d.Rename(a, "spare", b, y, 0)
		}
	case 13: // a folder and its child change places
		err = d.invert(a, y)
	}
	return err
}

func (d Driver) invert(child file.Number, name string) error {
	in, err := d.fs.inode(child)
	if err != nil || child == rootNumber || in.home.folder == rootNumber {
		return err
	}
	parent, err := d.fs.inode(in.home.folder)
	if err != nil {
		return err
	}
	inner, _ := d.fs.follow(child, in.home)
	outer, _ := d.fs.follow(parent.number, parent.home)
	if err := d.Rename(parent.number, inner.name, parent.home.folder, name, unix.RENAME_NOREPLACE); err != nil {
		return err
	}
	return d.Rename(parent.home.folder, outer.name, child, outer.name, 0)
}

func (d Driver) changeData(rng *rand.Rand, in *inode, other file.Number) error {
	n := in.number
	offset := func() int64 {
		return []int64{0, 0, 250, 300 * 256, 1 << 30}[rng.IntN(5)]*file.BlockSize + rng.Int64N(12)*file.BlockSize
	}
	off, length := offset()+rng.Int64N(2)*rng.Int64N(file.BlockSize), 1+rng.Int64N(12*file.BlockSize)
	switch rng.IntN(10) {
	case 0:
		return d.Edit(n, func(op *file.Op, id file.ID) { op.Truncate(id, off) })
	case 1:
		return d.Edit(n, func(op *file.Op, id file.ID) { op.Zero(id, off, length) })
	case 2, 3:
		return d.Copy(other, n, offset(), offset()+int64(1+rng.IntN(2))*24*file.BlockSize, length)
	case 4:
		if other == n {
			return nil
		}
		return d.Copy(other, n, 0, 0, 1<<30)
	}
	data := make([]byte, length)
	for i := 0; i < len(data); i += 1 + rng.IntN(50) {
		data[i] = byte(rng.Uint32())
	}
	if err := d.Write(n, off, data); err != nil || rng.IntN(4) > 0 {
		return err
	}
	return d.setAttr(n, fuse.SetAttrInCommon{Valid: fuse.FATTR_MTIME, Mtime: uint64(in.mtime.sec), Mtimensec: in.mtime.nsec})
}

func (d Driver) changeAttributes(rng *rand.Rand, in *inode) error {
	n, name := in.number, fmt.Sprint("user.", rng.IntN(3))
	switch choice := rng.IntN(9); {
	case choice == 0:
		return d.Access(n)
	case choice == 1:
		return d.setAttr(n, fuse.SetAttrInCommon{Valid: fuse.FATTR_UID | fuse.FATTR_ATIME, Owner: fuse.Owner{Uid: rng.Uint32()}, Atime: rng.Uint64()})
	case !in.isRegular() && !in.isFolder():
		return nil
	case choice == 2:
		return d.setAttr(n, fuse.SetAttrInCommon{Valid: fuse.FATTR_MODE, Mode: rng.Uint32() & 0o7777})
	case choice == 3:
		return d.SetXattr(n, []string{accessACLName, defaultACLName}[rng.IntN(2)], []byte(sharedACL(0o640)))
	case choice == 4:
		return errorOf(d.fs.RemoveXAttr(nil, new(headerFor(n)), name))
	case choice == 5:
		setting := [][2]string{{"raid", "none"}, {"raid", "parity:2+1"}, {"compress", "zstd"}, {"compress", "none"}, {"importance", "high"}}[rng.IntN(5)]
		return d.SetXattr(n, settingPrefix+setting[0], []byte(setting[1]))
	}
	return d.SetXattr(n, name, []byte(strings.Repeat(fmt.Sprint(rng.IntN(10)), []int{0, 5, 5000}[rng.IntN(3)])))
}

// Place is one of a file's names.
type Place struct {
	Folder file.Number
	Name   string
	Cookie int64
	Path   string
}

// FileState is all that a program can learn of a file, but for the space that it takes.
type FileState struct {
	Attr   fuse.Attr
	Places []Place
	Target string
	Policy file.Policy
	Xattrs map[string]string
	Blocks map[file.Block]uint64 // the sums of those that are not holes
}

// State is a volume's files, as a walk from its root finds them.
type State map[file.Number]*FileState

func ReadState(store file.Store, volume file.VolumeID) (State, error) {
	state := State{}
	return state, state.read(tree{store: store, volume: volume}, rootNumber, Place{Folder: rootNumber, Path: "/"})
}

func (s State) read(t tree, n file.Number, place Place) error {
	if f := s[n]; f != nil {
		f.Places = append(f.Places, place)
		return nil
	}
	in, info, err := t.stat(n)
	if err != nil {
		return err
	}
	f := &FileState{Attr: attrOf(in, file.Info{Size: info.Size}), Places: []Place{place}, Xattrs: map[string]string{}, Blocks: map[file.Block]uint64{}}
	s[n] = f
	target, _ := t.long(n, targetKey)
	f.Target = string(target)
	f.Policy, err = file.PolicyOf(t.store, t.id(n))
	err = errors.Join(err, t.scan(n, classXattr.start(), classXattr.end(), func(attr file.Attr) {
		value, _ := t.long(n, attr.Key) // Check reports a bad one
		f.Xattrs[string(attr.Key)] = string(value)
	}))
	for rest, block := file.Whole(), make([]byte, file.BlockSize); err == nil; {
		var run file.Span
		run, err = t.store.NextData(t.id(n), rest)
		if run.Empty() {
			break
		}
		for b := run.Start; b < run.End && err == nil; b++ {
			err = t.store.Read(t.id(n), b, [][]byte{block}, file.Internal)
			f.Blocks[b] = xxhash.Sum64(block)
		}
		rest.Start = run.End
	}
	entries, listErr := t.entries(n, 0, 1<<20)
	err = errors.Join(err, listErr)
	for i := 0; i < len(entries) && err == nil; i++ {
		e := entries[i]
		err = s.read(t, e.number, Place{n, e.name, int64(e.cookie), strings.TrimSuffix(place.Path, "/") + "/" + e.name})
	}
	return err
}
