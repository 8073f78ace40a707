package absorb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// copier is the state of one [Transfer.Copy].
type copier struct {
	*Transfer
	done   int64
	copies map[inode]string // the paths of files with several names
	locked map[*pair]bool   // the folders that were made writable for now
}

// Copy makes each name that the destination lacks. What is there already is left for
// [Transfer.Compare] to judge. An empty destination takes the attributes of the source's top.
func (t *Transfer) Copy(ctx context.Context) error {
	c := &copier{Transfer: t, copies: map[inode]string{}, locked: map[*pair]bool{}}
	return t.walk(ctx, pass{leave: c.leaveFolder, enter: func(p *pair) error {
		if p.from.isFolder() {
			return c.enterFolder(p)
		}
		return c.copyFile(ctx, p)
	}})
}

func (c *copier) enterFolder(p *pair) error {
	if p.to == nil {
		if err := makeWhole(p); err != nil {
			return err
		}
	} else if err := c.judge(p.path, mergeFolder(p)); err != nil {
		return err
	}
	// Only root can fill a read-only folder as it is.
	if os.Geteuid() != 0 && p.to.permissions()&unix.S_IWUSR == 0 {
		c.locked[p] = true
		return unix.Chmod(p.to.handle(), p.to.permissions()|unix.S_IWUSR)
	}
	return nil
}

// mergeFolder lets a folder keep what it has, and adds the xattrs that it lacks.
func mergeFolder(p *pair) error {
	if p.folder == nil {
		names, err := p.to.names()
		if err != nil {
			return err
		}
		if len(names) == 0 && (os.Geteuid() == 0 || p.from.Uid == p.to.Uid) {
			return errors.Join(copyAttributes(p.from, p.to), p.to.refresh())
		}
	}
	want, have, err := xattrsOf(p.from, p.to)
	if err != nil {
		return err
	}
	return addXattrs(p.to, want, have)
}

func (c *copier) leaveFolder(p *pair) error {
	if c.locked[p] {
		delete(c.locked, p)
		if err := unix.Chmod(p.to.handle(), p.to.permissions()); err != nil {
			return err
		}
	}
	err := copyTimes(p.from, p.to)
	if errors.Is(err, unix.EPERM) {
		return flaw{Warning, "the folder in the pool is another user's, and keeps its times"}
	}
	return err
}

func (c *copier) copyFile(ctx context.Context, p *pair) (err error) {
	first, copied := c.copies[p.from.inode()]
	switch {
	case p.to != nil && (p.to.Size != p.from.Size || p.to.Mtime != p.from.Mtime):
		return nil // no further name may lead to it
	case p.to != nil:
	case copied:
		return linkTo(first, p)
	case p.from.isRegular():
		err = c.copyRegular(ctx, p)
	default:
		err = makeWhole(p)
	}
	if err == nil && !copied && p.from.hasOtherNames() {
		c.copies[p.from.inode()] = p.path
	}
	return err
}

func linkTo(first string, p *pair) error {
	original, err := p.top.descendant(first)
	if err != nil {
		return err
	}
	defer original.close()
	return giveName(original, p)
}

// giveName never replaces a name. If another has just taken it, the comparison will tell.
func giveName(n *node, p *pair) error {
	err := unix.Linkat(unix.AT_FDCWD, n.handle(), p.folder.fd, p.name, unix.AT_SYMLINK_FOLLOW)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// copyRegular fills a file that has no name, which the pool frees by itself after an interruption.
func (c *copier) copyRegular(ctx context.Context, p *pair) error {
	in, err := p.from.open(unix.O_RDONLY)
	if err != nil {
		return unreadable(err)
	}
	defer func() { _ = in.Close() }()
	out, err := openNode(p.folder.fd, ".", unix.O_TMPFILE|unix.O_WRONLY)
	if err != nil {
		return err
	}
	defer out.close()
	err = eachRun(in, p.from.size(), func(start, end int64) error { return c.copyRun(ctx, in, out, start, end) })
	if err == nil {
		err = unix.Ftruncate(out.fd, p.from.size())
	}
	if err == nil {
		err = copyAttributes(p.from, out)
	}
	if err != nil {
		return err
	}
	if err := p.from.refresh(); err != nil {
		return unreadable(err)
	}
	if c.hasChanged(p) {
		return changedInSource()
	}
	return giveName(out, p)
}

func (c *copier) copyRun(ctx context.Context, in *os.File, out *node, at, end int64) error {
	for at < end && ctx.Err() == nil {
		data := c.buffers[0][:min(bufferLen, end-at)]
		if _, err := in.ReadAt(data, at); err != nil {
			return unreadable(err)
		}
		written, err := unix.Pwrite(out.fd, data, at)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case written == 0:
			return io.ErrShortWrite
		}
		at += int64(written)
		c.done += int64(written)
		c.progress(c.done, c.totals.Missing)
	}
	return ctx.Err()
}

// makeWhole makes anything but a regular file, under a draft's name until it has its
// attributes. A second run picks the same name, and so clears what an interruption left.
func makeWhole(p *pair) error {
	draft := fmt.Sprintf(".loris-absorb-%016x", xxhash.Sum64String(p.name))
	err := makeDraft(p, draft)
	if errors.Is(err, fs.ErrExist) {
		removeDraft(p, draft)
		err = makeDraft(p, draft)
	}
	if err != nil {
		return err
	}
	if err := finishDraft(p, draft); err != nil {
		removeDraft(p, draft)
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if err := p.findCopy(); err != nil || p.to != nil {
		return err
	}
	return fs.ErrNotExist
}

func makeDraft(p *pair, draft string) error {
	switch p.from.kind() {
	case unix.S_IFDIR:
		return unix.Mkdirat(p.folder.fd, draft, 0o700)
	case unix.S_IFLNK:
		target, err := p.from.target()
		if err != nil {
			return unreadable(err)
		}
		return unix.Symlinkat(target, p.folder.fd, draft)
	}
	return unix.Mknodat(p.folder.fd, draft, p.from.kind()|0o600, int(p.from.rdev()))
}

func finishDraft(p *pair, draft string) error {
	n, err := p.folder.child(draft)
	if err != nil {
		return err
	}
	defer n.close()
	if n.kind() != p.from.kind() {
		return conflictf("%s was replaced in the pool meanwhile", draft)
	}
	if err := copyAttributes(p.from, n); err != nil {
		return err
	}
	return unix.Renameat2(p.folder.fd, draft, p.folder.fd, p.name, unix.RENAME_NOREPLACE)
}

// removeDraft removes nothing that holds data. If it fails, so does the next makeDraft.
func removeDraft(p *pair, draft string) {
	n, err := p.folder.child(draft)
	if err != nil {
		return
	}
	defer n.close()
	if n.isFolder() {
		_ = unix.Unlinkat(p.folder.fd, draft, unix.AT_REMOVEDIR)
	} else if n.kind() == p.from.kind() {
		_ = unix.Unlinkat(p.folder.fd, draft, 0)
	}
}
