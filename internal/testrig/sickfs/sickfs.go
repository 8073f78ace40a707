// Package sickfs shows image files through FUSE as disks that can hang, crawl and have bad
// sectors. Those faults then reach the product's own system calls, in a process of its own.
package sickfs

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const sectorSize = 4096

// Disk is one file of a mount. It is safe for concurrent use.
type Disk struct {
	fs.Inode
	// Path is where it shows, and Image is the file that holds its contents.
	Path, Image string

	file *os.File
	size int64

	mu        sync.Mutex
	answering chan struct{} // closed when a hang ends; nil unless it hangs
	delay     time.Duration
	bad       map[int64]bool // by sector
	counts    Counts
}

// Counts are the requests that have reached a disk.
type Counts struct{ Reads, BadReads, Writes, Flushes, BytesRead int }

// Mount is a folder of disks.
type Mount struct {
	Disks  []*Disk
	server *fuse.Server
}

// New mounts disks of one size on a new folder. Their images lie beside it.
func New(dir string, size int64, names ...string) (m *Mount, err error) {
	m, root := new(Mount), new(fs.Inode)
	for _, name := range names {
		d := &Disk{Path: filepath.Join(dir, name), Image: dir + "." + name, size: size, bad: map[int64]bool{}}
		d.file, err = os.Create(d.Image)
		if err != nil {
			return nil, err
		}
		if err := d.file.Truncate(size); err != nil {
			return nil, err
		}
		m.Disks = append(m.Disks, d)
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return nil, err
	}
	m.server, err = fs.Mount(dir, root, &fs.Options{
		MountOptions: fuse.MountOptions{DirectMount: true, MaxWrite: 1 << 20, MaxBackground: 1024, DisableXAttrs: true, DisableSplice: true},
		OnAdd: func(ctx context.Context) {
			for _, d := range m.Disks {
				root.AddChild(filepath.Base(d.Path), root.NewPersistentInode(ctx, d, fs.StableAttr{}), false)
			}
		},
	})
	return m, err
}

// Unmount fails while a disk is open, and can be tried again.
func (m *Mount) Unmount() (err error) {
	if err := m.server.Unmount(); err != nil {
		return err
	}
	for _, d := range m.Disks {
		err = errors.Join(err, d.file.Close())
	}
	return err
}

// Hang holds every request until Heal.
func (d *Disk) Hang() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.answering == nil {
		d.answering = make(chan struct{})
	}
}

// Stall holds every request for some time, as a disk does that spins up.
func (d *Disk) Stall(t time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	time.Sleep(t)
}

// Crawl makes every request take some time longer, until Heal.
func (d *Disk) Crawl(delay time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.delay = delay
}

// Scratch makes reads of some bytes fail, until those are rewritten or Polish is called.
func (d *Disk) Scratch(offset, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for s := offset / sectorSize; s*sectorSize < offset+length; s++ {
		d.bad[s] = true
	}
}

// Polish takes all scratches away.
func (d *Disk) Polish() {
	d.mu.Lock()
	defer d.mu.Unlock()
	clear(d.bad)
}

// Heal ends hanging and crawling.
func (d *Disk) Heal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.answering != nil {
		close(d.answering)
	}
	d.answering, d.delay = nil, 0
}

// Counts returns the requests so far.
func (d *Disk) Counts() Counts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// serve waits for as long as the disk takes, and then runs a request under its lock.
func (d *Disk) serve(request func() error) syscall.Errno {
	d.mu.Lock()
	answering, delay := d.answering, d.delay
	d.mu.Unlock()
	if answering != nil {
		<-answering
	}
	time.Sleep(delay)
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := request(); err != nil {
		return syscall.EIO
	}
	return 0
}

// Getattr implements [fs.NodeGetattrer].
func (d *Disk) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Size, out.Blocks = 0o600, uint64(d.size), uint64(d.size/512)
	out.Owner = fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())}
	return 0
}

// Open implements [fs.NodeOpener].
func (*Disk) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO | fuse.FOPEN_NOFLUSH | fuse.FOPEN_PARALLEL_DIRECT_WRITES, 0
}

// Read implements [fs.NodeReader].
func (d *Disk) Read(_ context.Context, _ fs.FileHandle, into []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	errno := d.serve(func() error {
		d.counts.Reads++
		for s := offset / sectorSize; s*sectorSize < offset+int64(len(into)); s++ {
			if d.bad[s] {
				d.counts.BadReads++
				return syscall.EIO
			}
		}
		n, err := d.file.ReadAt(into, offset)
		into = into[:n]
		d.counts.BytesRead += n
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	if errno != 0 {
		return nil, errno
	}
	return fuse.ReadResultData(into), 0
}

// Write implements [fs.NodeWriter].
func (d *Disk) Write(_ context.Context, _ fs.FileHandle, data []byte, offset int64) (uint32, syscall.Errno) {
	return uint32(len(data)), d.serve(func() error {
		d.counts.Writes++
		for s := offset / sectorSize; s*sectorSize < offset+int64(len(data)); s++ {
			delete(d.bad, s)
		}
		_, err := d.file.WriteAt(data, offset)
		return err
	})
}

// Fsync implements [fs.NodeFsyncer]. No test cuts the host's power, so it flushes nothing.
func (d *Disk) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	return d.serve(func() error {
		d.counts.Flushes++
		return nil
	})
}
