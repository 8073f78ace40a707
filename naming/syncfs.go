package naming

import (
	"errors"
	"fmt"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// checkSyncFS says why a mount cannot have [Options.SyncFS], if it cannot.
func checkSyncFS(stack file.Stack, asRoot bool) error {
	if !asRoot {
		return fmt.Errorf("%w: only root can use -o syncfs: mount as root, or leave it out and use loris sync", unix.EPERM)
	}
	if _, ok := stack.(file.Checkpointer); !ok {
		return fmt.Errorf("%w: the store takes no checkpoints: mount without -o syncfs", errors.ErrUnsupported)
	}
	return nil
}

// SyncFS makes every change to the pool durable.
func (fs *filesystem) SyncFS() fuse.Status {
	return fs.status(&fuse.InHeader{NodeId: uint64(rootNumber)}, fs.checkpoint())
}

// Unmounting makes umount(2) wait until every change is durable. That is not done for
// [Server.Unmount], whose caller closes the pool next: a daemon that was killed while
// one of its threads waited for this reply could never exit.
func (fs *filesystem) Unmounting() {
	if fs.detaching.Load() {
		return
	}
	if err := fs.checkpoint(); err != nil {
		fs.log.Error("the checkpoint at unmount failed", "dir", fs.dir, "cause", err)
	}
}

func (fs *filesystem) checkpoint() error {
	stack, ok := fs.stack.(file.Checkpointer)
	if !ok || fs.options.ReadOnly {
		return nil
	}
	return stack.Checkpoint()
}

// AwaitWriteback returns once the pages of mappings that the kernel has begun to write
// back have reached the stack. syncfs(2) begins that, but waits for it only under
// [Options.SyncFS]. If programs keep changing pages, it gives up after a minute.
func (s *Server) AwaitWriteback() {
	if !s.fs.options.SyncFS && !s.fs.options.ReadOnly {
		s.fs.kernel.AwaitWriteback(time.Minute)
	}
}
