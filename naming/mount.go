package naming

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/naming/internal/kernel"
)

const (
	maxRequest = kernel.MaxRequest
	// maxBackground bounds the kernel's read-ahead and write-back, so that they
	// leave workers for requests that a program waits for.
	maxBackground = 48
	// neverCongested is the most background requests that the kernel can be told to take
	// as normal. With more, it passes over files in write-back, even for syncfs(2).
	neverCongested = math.MaxUint16

	readAheadKB = "2048"
	// dirtyPercent is the mount's share of the kernel's dirty pages, for mmap.
	dirtyPercent = "25"
)

// Server is a mounted volume.
type Server struct {
	fs     *filesystem
	entry  kernel.Mount
	device string // MAJOR:MINOR of the mount

	disconnected chan struct{} // closed when the last request is over
	done         chan struct{} // closed when the orphans are gone too

	mu        sync.Mutex
	unmounted bool
}

// Mount serves a volume at dir, and returns once programs can use it. It first
// deletes the orphans that a crash left. The process must not map or run files
// of its own mount, which can deadlock.
func Mount(stack file.Stack, volume file.VolumeID, dir string, options Options) (*Server, error) {
	return serve(stack, volume, dir, options, os.Geteuid() == 0)
}

func serve(stack file.Stack, volume file.VolumeID, dir string, options Options, direct bool) (*Server, error) {
	dir, err := mountPoint(dir)
	if err != nil {
		return nil, err
	}
	if options.SyncFS {
		if err := checkSyncFS(stack, direct); err != nil {
			return nil, fmt.Errorf("cannot mount on %s: %w", printable.Text(dir), err)
		}
	}
	if _, err := (tree{store: stack, volume: volume}).inode(rootNumber); err != nil {
		return nil, fmt.Errorf("cannot read the root folder of volume %d: %w", volume, err)
	}
	fs := newFilesystem(stack, volume, options)
	fs.dir = dir
	s := &Server{fs: fs, entry: options.entry(dir, direct), disconnected: make(chan struct{}), done: make(chan struct{})}
	fs.reapAll()
	fs.kernel, err = kernel.Connect(s.entry, timed{fs}, fs.protocol(), fs.log)
	if err != nil {
		return nil, s.mountError(err, options)
	}
	if !options.ReadOnly {
		fs.raiser.start()
	}
	go func() {
		defer close(s.done)
		fs.kernel.Serve()
		close(s.disconnected)
		fs.raiser.stop()
		fs.reaper.stop()
		fs.reapAll()
	}()
	s.device = deviceAt(dir)
	if direct {
		s.tune(fs.log)
	}
	return s, nil
}

// mountPoint checks dir, and returns the path that the mount table will show.
func mountPoint(dir string) (string, error) {
	path, err := filepath.Abs(dir)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	var info os.FileInfo
	if err == nil {
		info, err = os.Stat(path)
	}
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return "", fmt.Errorf("cannot mount on %s: %w: clear the dead mount with fusermount3 -u", printable.Text(dir), syscall.ENOTCONN)
	case errors.Is(err, syscall.ENOENT):
		return "", fmt.Errorf("cannot mount on %s: %w: make the folder first", printable.Text(dir), syscall.ENOENT)
	case err != nil:
		return "", fmt.Errorf("cannot mount on %s: %w", printable.Text(dir), err)
	case !info.IsDir():
		return "", fmt.Errorf("cannot mount on %s: %w: name a folder", printable.Text(dir), syscall.ENOTDIR)
	}
	return path, nil
}

// entry returns what the mount table is to show.
func (o Options) entry(dir string, direct bool) kernel.Mount {
	m := kernel.Mount{Source: cmp.Or(o.Source, "loris"), Dir: dir, Subtype: "loris", Direct: direct, Block: o.SyncFS}
	m.Flags, m.Words = o.kernelFlags()
	m.Options = []string{"default_permissions"}
	if o.AllowOther {
		m.Options = append(m.Options, "allow_other")
	}
	return m
}

func (fs *filesystem) protocol() fuse.MountOptions {
	return fuse.MountOptions{
		MaxBackground:            maxBackground,
		CongestionThreshold:      neverCongested,
		EnableAcl:                true,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		ExtraCapabilities: fuse.CAP_DONT_MASK | fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_SETXATTR_EXT |
			fuse.CAP_EXPORT_SUPPORT,
		// Passthrough would use up a level of stacking that overlayfs may need.
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,

		PanicHandler: func(cause any) fuse.Status {
			fs.logPanic(fmt.Sprint(cause))
			return fuse.EIO
		},
	}
}

func (s *Server) mountError(err error, options Options) error {
	if s.entry.Block {
		return fmt.Errorf("cannot mount on %s: %w: check that this process may mount and use /dev/fuse and loop devices, or mount without -o syncfs",
			printable.Text(s.entry.Dir), err)
	}
	if s.entry.Direct {
		return fmt.Errorf("cannot mount on %s: %w: check that /dev/fuse exists and that this process may mount", printable.Text(s.entry.Dir), err)
	}
	next := "check that fuse3 is installed and that you may write to the folder and to /dev/fuse"
	if options.AllowOther {
		next += ", and that /etc/fuse.conf has user_allow_other"
	}
	return fmt.Errorf("cannot mount on %s: %s: %s", printable.Text(s.entry.Dir), err.Error(), next)
}

// deviceAt returns MAJOR:MINOR of the filesystem at a path, or "". It asks for
// no attribute, so a FUSE daemon is not consulted.
func deviceAt(path string) string {
	var st unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC, 0, &st); err != nil {
		return ""
	}
	return fmt.Sprintf("%d:%d", st.Dev_major, st.Dev_minor)
}

// tune lifts limits that the kernel sets for untrusted daemons. The mount works
// without, as it must in a container.
func (s *Server) tune(log *slog.Logger) {
	folder := filepath.Join("/sys/class/bdi", s.device)
	if s.entry.Block {
		folder += "-fuseblk" // the plain name is the loop device's
	}
	for name, value := range map[string]string{"read_ahead_kb": readAheadKB, "max_ratio": dirtyPercent} {
		err := os.WriteFile(filepath.Join(folder, name), []byte(value), 0)
		if err != nil {
			log.Debug("cannot tune the mount", "cause", err)
		}
	}
}

// Unmount detaches the mount; [Server.Wait] waits for its end. If the mount is
// in use, the error wraps [syscall.EBUSY] and the mount carries on. Unmounting
// twice is no error.
func (s *Server) Unmount() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A file that has just been closed can keep the mount busy for a moment.
	const tries, pause = 10, 20 * time.Millisecond
	for try := 1; !s.unmounted; try++ {
		select {
		case <-s.disconnected:
			if deviceAt(s.entry.Dir) != s.device || isServed(s.entry.Dir) {
				return nil
			}
		default:
		}
		err := s.detach()
		switch {
		case err == nil:
			s.unmounted = true
		case try == tries:
			return fmt.Errorf("cannot unmount %s: %w", printable.Text(s.entry.Dir), err)
		default:
			time.Sleep(pause)
		}
	}
	return nil
}

// isServed tells a mount that has taken over our device number from our own
// after an abort, which stays in the mount table.
func isServed(dir string) bool {
	var st unix.Statfs_t
	return !errors.Is(unix.Statfs(dir, &st), syscall.ENOTCONN)
}

func (s *Server) detach() error {
	if deviceAt(s.entry.Dir) != s.device {
		return fmt.Errorf("%w: it was moved, detached while in use, or covered by another mount", syscall.EBUSY)
	}
	s.fs.detaching.Store(true)
	defer s.fs.detaching.Store(false)
	err := s.entry.Detach()
	if errors.Is(err, syscall.EBUSY) {
		return fmt.Errorf("%w: stop the programs that use it, which fuser -vm lists", err)
	}
	return err
}

// DefaultsChanged tells the mount that its volume has a new default policy, under
// which its files may come to take less space.
func (s *Server) DefaultsChanged() {
	s.fs.raiser.noteChange()
	for _, n := range s.fs.nodes.numbers() {
		s.fs.kernel.ExpireAttr(n)
	}
}

// Wait returns once the volume has been unmounted, by anyone, and the server has
// made its last call to the stack.
func (s *Server) Wait() { <-s.done }
