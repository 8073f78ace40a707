package absorb

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"path"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/printable"
)

const (
	bufferLen = 1 << 20
	// nameCost is about what a pool's metadata takes for a name and its inode.
	nameCost = 512
)

// Transfer brings one tree into another. It is for one goroutine.
type Transfer struct {
	source, dest string
	whole        bool
	progress     func(done, total int64)

	seed     maphash.Seed
	stamps   map[uint64]stamps // by the hash of the path
	surveyed bool
	problems problems
	totals   Totals
	buffers  [2][]byte
}

// stamps are hashes of all that shows a change to a file and to its copy.
type stamps struct{ source, copy uint64 }

// Totals describe a source. Holes are left out, and a file with several names counts once.
type Totals struct {
	Files int64 // of all types but folders
	Bytes int64
	// Missing is the bytes that the destination has yet to get, and Needs is about the room that takes.
	Missing, Needs int64
}

// NewTransfer prepares to copy what one folder holds into another. With whole set, a mount
// inside the source is a problem, as it may hide files. Otherwise it is left out with a warning.
func NewTransfer(source, dest string, whole bool, progress func(done, total int64)) *Transfer {
	return &Transfer{
		source: source, dest: dest, whole: whole, progress: progress,
		seed: maphash.MakeSeed(), stamps: map[uint64]stamps{}, problems: problems{},
		buffers: [2][]byte{make([]byte, bufferLen), make([]byte, bufferLen)},
	}
}

// pair is a file of the source, and its place in the destination.
type pair struct {
	path, name string // "." for the top
	from       *node
	to         *node // nil if there is none
	folder     *node // that holds to; nil for the top, or if there is none
	top        *node // of the destination
}

// pass is what a walk does with each pair. A folder whose enter fails is not entered.
type pass struct{ enter, leave func(*pair) error }

func (t *Transfer) walk(ctx context.Context, do pass) error {
	from, err := openFolder(t.source)
	if err != nil {
		return fmt.Errorf("%q: %w", t.source, err)
	}
	defer from.close()
	to, err := openFolder(t.dest)
	if err != nil && (t.surveyed || !errors.Is(err, fs.ErrNotExist)) {
		return fmt.Errorf("%q: %w", t.dest, err)
	}
	defer to.close()
	return t.judge(".", t.visit(ctx, &pair{path: ".", from: from, to: to, top: to}, do))
}

// judge notes an error against a name, and returns it only if it ends the walk.
func (t *Transfer) judge(path string, err error) error {
	if endsTheWalk(err) {
		return err
	}
	if err != nil {
		t.problems.add(path, err)
	}
	return nil
}

func (t *Transfer) visit(ctx context.Context, p *pair, do pass) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if t.surveyed && t.hasChanged(p) {
		t.problems.add(p.path, changedInSource())
		if !p.from.isFolder() {
			return nil
		}
	}
	if err := do.enter(p); err != nil || !p.from.isFolder() {
		return err
	}
	names, err := p.from.names()
	if err != nil {
		t.problems.add(p.path, unreadable(err))
	}
	for _, name := range names {
		child := &pair{path: path.Join(p.path, name), name: name, folder: p.to, top: p.top}
		if err := t.judge(child.path, t.visitChild(ctx, p, child, do)); err != nil {
			return err
		}
	}
	if do.leave == nil {
		return nil
	}
	return do.leave(p)
}

func (t *Transfer) visitChild(ctx context.Context, parent, p *pair, do pass) (err error) {
	defer func() {
		p.from.close()
		p.to.close()
	}()
	p.from, err = parent.from.child(p.name)
	switch {
	case err != nil:
		return unreadable(err)
	case p.from.Mnt_id != parent.from.Mnt_id && t.whole:
		return flaw{Unreadable, "a mount covers it"}
	case p.from.Mnt_id != parent.from.Mnt_id:
		return flaw{Warning, "it is another mount, and was left out: absorb it by itself"}
	}
	if err := p.findCopy(); err != nil {
		return err
	}
	return t.visit(ctx, p, do)
}

// findCopy opens what the destination has under the name, which must be of the same type.
func (p *pair) findCopy() (err error) {
	if p.folder == nil {
		return nil
	}
	p.to, err = p.folder.child(p.name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case p.to.Mnt_id != p.folder.Mnt_id: // it might even be the source
		return conflictf("something else is mounted on that name in the pool")
	case p.to.kind() != p.from.kind():
		return conflictf("the pool has another type of file under that name")
	}
	return nil
}

func (t *Transfer) key(p *pair) uint64 { return maphash.String(t.seed, p.path) }

func (t *Transfer) sourceStamp(n *node) uint64 {
	return maphash.Comparable(t.seed, struct {
		mtime, ctime unix.StatxTimestamp
		size         uint64
		mode         uint16
	}{n.Mtime, n.Ctime, n.Size, n.Mode})
}

func (t *Transfer) hasChanged(p *pair) bool {
	return t.stamps[t.key(p)].source != t.sourceStamp(p.from)
}

// Survey measures the source, and notes the state of each file. It changes nothing, and
// the destination need not exist yet.
func (t *Transfer) Survey(ctx context.Context) (Totals, error) {
	counted := map[inode]bool{}
	err := t.walk(ctx, pass{enter: func(p *pair) error {
		t.stamps[t.key(p)] = stamps{source: t.sourceStamp(p.from)}
		if p.to == nil {
			t.totals.Needs += nameCost
		}
		if p.from.isFolder() || counted[p.from.inode()] {
			return nil
		}
		if p.from.hasOtherNames() {
			counted[p.from.inode()] = true
		}
		bytes, err := dataLen(p.from)
		t.totals.Files++
		t.totals.Bytes += bytes
		if p.to == nil {
			t.totals.Missing += bytes
			t.totals.Needs += file.BlocksFor(bytes).Bytes()
		}
		return err
	}})
	t.surveyed = true
	return t.totals, err
}

// dataLen does not go by the count of blocks alone, which compression lowers too.
func dataLen(n *node) (length int64, err error) {
	const sector = 512
	if !n.isRegular() {
		return 0, nil
	}
	if n.Blocks*sector >= n.Size {
		return n.size(), nil
	}
	f, err := n.open(unix.O_RDONLY)
	if err != nil {
		return 0, unreadable(err)
	}
	defer func() { _ = f.Close() }()
	err = eachRun(f, n.size(), func(start, end int64) error {
		length += end - start
		return nil
	})
	return length, err
}

// CheckRoom refuses a folder's filesystem, if the rest of the source would not fit there.
func (t Totals) CheckRoom(folder string) error {
	var st unix.Statfs_t
	if err := unix.Statfs(folder, &st); err != nil {
		return fmt.Errorf("%q: %w", folder, err)
	}
	if st.Flags&unix.ST_RDONLY != 0 {
		return fmt.Errorf("%q is mounted read-only: mount it without -o ro", folder)
	}
	if free := int64(st.Bavail) * st.Frsize; t.Needs > free {
		return fmt.Errorf("there is no room: the copy needs about %s, and %q has %s under its policy and quota, so %s is missing: "+
			"add a device, or absorb a smaller disk first", printable.Size(t.Needs), folder, printable.Size(free), printable.Size(t.Needs-free))
	}
	return nil
}
