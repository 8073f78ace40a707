package absorb

import (
	"bytes"
	"context"
	"hash/maphash"
	"os"

	"golang.org/x/sys/unix"
)

// comparer is the state of one [Transfer.Compare].
type comparer struct {
	*Transfer
	done  int64
	equal map[inode]equalCopy // of the files with several names
}

type equalCopy struct {
	path string
	inode
}

func missing() error { return flaw{Failed, "it is not in the pool"} }

// Compare reads every file of the source and its copy, past the kernel's cache. The
// caller has emptied the pool's own cache, so that the copies come from the devices.
func (t *Transfer) Compare(ctx context.Context) error {
	c := &comparer{Transfer: t, equal: map[inode]equalCopy{}}
	return t.walk(ctx, pass{enter: func(p *pair) error {
		switch {
		case p.to == nil:
			return missing()
		case p.from.isFolder():
			return t.judge(p.path, compareFolders(p))
		}
		if err := c.compareFiles(ctx, p); err != nil {
			return err
		}
		t.stamps[t.key(p)] = stamps{t.sourceStamp(p.from), t.copyStamp(p.to)}
		if p.from.Mtime != p.to.Mtime {
			return flaw{Warning, "the pool has an equal file with another time, and keeps that"}
		}
		return nil
	}})
}

func (t *Transfer) copyStamp(n *node) uint64 {
	return maphash.Comparable(t.seed, struct {
		inode
		mtime unix.StatxTimestamp
		size  uint64
	}{n.inode(), n.Mtime, n.Size})
}

// Confirm finds what has changed on either side since [Transfer.Compare] passed it, which
// may be hours ago. It reads no data.
func (t *Transfer) Confirm(ctx context.Context) error {
	return t.walk(ctx, pass{enter: func(p *pair) error {
		if p.to == nil || !p.from.isFolder() && t.stamps[t.key(p)].copy != t.copyStamp(p.to) {
			return flaw{Changed, "its copy was changed or removed after the comparison"}
		}
		return nil
	}})
}

func compareFolders(p *pair) error {
	difference, err := attributeDifference(p.from, p.to)
	if difference != "" {
		return flaw{Warning, "the folder was merged into one that keeps its own attributes: " + difference}
	}
	return err
}

func (c *comparer) compareFiles(ctx context.Context, p *pair) error {
	if first, ok := c.equal[p.from.inode()]; ok {
		if first.inode != p.to.inode() {
			return conflictf("it is a hard link to %s in the source, but not in the pool", first.path)
		}
		return nil
	}
	if err := c.compareContents(ctx, p); err != nil {
		return err
	}
	difference, err := attributeDifference(p.from, p.to)
	if difference != "" {
		return conflictf("%s", difference)
	}
	if err == nil && p.from.hasOtherNames() {
		c.equal[p.from.inode()] = equalCopy{p.path, p.to.inode()}
	}
	return err
}

func (c *comparer) compareContents(ctx context.Context, p *pair) error {
	switch {
	case p.from.kind() == unix.S_IFLNK:
		return compareTargets(p)
	case !p.from.isRegular() && p.from.rdev() != p.to.rdev():
		return conflictf("the device numbers differ")
	case !p.from.isRegular():
		return nil
	case p.from.Size != p.to.Size:
		return conflictf("it has %d bytes in the source, and %d in the pool", p.from.Size, p.to.Size)
	}
	original, err := p.from.open(unix.O_RDONLY)
	if err != nil {
		return unreadable(err)
	}
	defer func() { _ = original.Close() }()
	// Not every filesystem has O_DIRECT. Without this hint, the comparison is still sound.
	_ = unix.Fadvise(int(original.Fd()), 0, 0, unix.FADV_DONTNEED)
	copied, err := p.to.open(unix.O_DIRECT)
	if err != nil {
		return err
	}
	defer func() { _ = copied.Close() }()
	return c.compareData(ctx, original, copied, p.from.size())
}

func compareTargets(p *pair) error {
	want, err := p.from.target()
	if err != nil {
		return unreadable(err)
	}
	have, err := p.to.target()
	if err == nil && have != want {
		return conflictf("it leads to %s in the source, and to %s in the pool", want, have)
	}
	return err
}

// compareData passes over only what is a hole in both files.
func (c *comparer) compareData(ctx context.Context, original, copied *os.File, size int64) error {
	for at := int64(0); at < size; {
		start, end, err := nextData(original, at, size)
		if err != nil {
			return unreadable(err)
		}
		if start > at {
			copyStart, copyEnd, err := nextData(copied, at, size)
			if err != nil {
				return err
			}
			if copyStart < start {
				start, end = copyStart, copyEnd
			}
		}
		if err := c.compareRun(ctx, original, copied, start, end); err != nil {
			return err
		}
		at = end
	}
	return nil
}

func (c *comparer) compareRun(ctx context.Context, original, copied *os.File, at, end int64) error {
	for at < end && ctx.Err() == nil {
		length := min(bufferLen, end-at)
		want, have := c.buffers[0][:length], c.buffers[1][:length]
		if _, err := original.ReadAt(want, at); err != nil {
			return unreadable(err)
		}
		if _, err := copied.ReadAt(have, at); err != nil {
			return err
		}
		if !bytes.Equal(want, have) {
			return conflictf("the data differs")
		}
		at += length
		c.done += length
		c.progress(c.done, c.totals.Bytes)
	}
	return ctx.Err()
}
