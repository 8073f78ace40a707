package naming

import (
	"cmp"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
	"loris/naming/internal/kernel"
)

// filesystem answers the kernel's requests for one mount.
type filesystem struct {
	// RawFileSystem answers ENOSYS to the rest. The kernel then does locks by
	// itself, and sends MKNOD in place of CREATE.
	fuse.RawFileSystem
	tree
	stack    file.Stack
	dir      string // where it was mounted
	options  Options
	log      *slog.Logger
	kernel   *kernel.Conn
	requests *Requests

	nodes       nodeTable
	reaper      reaper
	raiser      *raiser
	detaching   atomic.Bool // this process is in umount(2) for the mount
	labelled    atomic.Bool // this mount has met an SELinux label
	orphanLocks [orphanLists]sync.Mutex
}

func newFilesystem(stack file.Stack, volume file.VolumeID, options Options) *filesystem {
	fs := &filesystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		tree:          tree{stack, volume, newSnapshotList(stack, volume)},
		stack:         stack,
		options:       options,
		log:           cmp.Or(options.Log, slog.Default()),
		requests:      cmp.Or(options.Requests, &Requests{}),
	}
	fs.reaper.reap = fs.reap
	fs.raiser = newRaiser(fs.runPass, fs.freeSpace, fs.log)
	fs.nodes = nodeTable{abandon: fs.reaper.add, nodes: map[file.Number]*node{}}
	fs.nodes.pruner.ask = func(files []file.Number) { fs.kernel.Prune(files) }
	return fs
}

// subject returns the file that a request is about.
func subject(h *fuse.InHeader) file.Number { return file.Number(h.NodeId) }

// isWritable reports whether this mount can change a file.
func (fs *filesystem) isWritable(n file.Number) bool { return !fs.options.ReadOnly && !frozen(n) }

func (fs *filesystem) logPanic(cause string) {
	fs.requests.countError(syscall.EIO)
	fs.log.Error("panic", "cause", cause, "stack", string(debug.Stack()))
}

// An open file has no state here. After one ENOSYS the kernel stops sending
// these requests, and RELEASE with them.

func (*filesystem) Open(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status { return fuse.ENOSYS }

func (*filesystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}

func (*filesystem) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (*filesystem) Ioctl(<-chan struct{}, *fuse.IoctlIn, []byte, *fuse.IoctlOut, []byte) fuse.Status {
	return fuse.Status(syscall.ENOTTY)
}

// freeSpace returns a figure that grows when the pool gains room.
func (fs *filesystem) freeSpace() int64 {
	// Every pool can meet this policy, and one that cannot be measured has no room.
	space, _ := fs.stack.Space(fs.volume, file.Policy{RAID: file.RAID{Level: file.None, Data: 1}, Tier: file.TierAuto})
	return space.Free
}

// StatFs measures the room under the policy of the file that was asked about.
// There is no table of inodes to run out of, which counts of zero signal.
func (fs *filesystem) StatFs(_ <-chan struct{}, h *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	fs.reaper.flush()
	n := subject(h)
	if frozen(n) {
		n = rootNumber
	}
	policy, err := file.PolicyOf(fs.stack, fs.id(n))
	if err != nil {
		return fs.status(h, err)
	}
	space, err := fs.stack.Space(fs.volume, policy)
	if errors.Is(err, file.ErrInvalid) { // the pool can no longer meet the policy
		space, err = fs.stack.Space(fs.volume, file.Policy{})
	}
	free := uint64(max(0, space.Free) / file.BlockSize)
	*out = fuse.StatfsOut{
		Blocks: uint64(space.Total / file.BlockSize), Bfree: free, Bavail: free,
		Bsize: file.BlockSize, Frsize: file.BlockSize, NameLen: maxNameLen,
	}
	return fs.status(h, err)
}
