package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
)

// reportFD is the descriptor on which a detached daemon reports to its starter.
const reportFD = 3

// Detach runs this program again in a session of its own, with arguments that
// make it call [Client.ServeDetached]. It returns once the mount is ready, or
// with the daemon's error.
func (c Client) Detach(ctx context.Context, pool state.Name, args []string) error {
	folder := c.Home.Folder(pool)
	if _, err := folder.Load(); err != nil {
		return err
	}
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("cannot start the daemon: %w: use --foreground", err)
	}
	reports, reporter, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = reports.Close() }()
	child := exec.Command(program, args...)
	child.ExtraFiles, child.SysProcAttr = []*os.File{reporter}, &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(child.Start(), reporter.Close()); err != nil {
		return fmt.Errorf("cannot start the daemon: %w: use --foreground", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	if err = control.Follow(reports, c.Watcher); err == nil && ctx.Err() == nil {
		return nil
	}
	ending := child.Wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if errors.Is(err, control.ErrNoDaemon) || errors.Is(err, control.ErrCutOff) {
		return fmt.Errorf("the daemon of pool %s ended before the mount was ready (%w): look in %s", pool, ending, folder.LogPath())
	}
	return err
}

// ServeDetached is [Client.Serve] for a process that [Client.Detach] started.
func (c Client) ServeDetached(ctx context.Context, m Mount) error {
	syscall.CloseOnExec(reportFD)
	pipe := os.NewFile(reportFD, "report")
	reporter, reported := control.NewReporter(pipe), false
	c.Watcher = reporter
	log := NewLog(c.takeLog(m.Pool))
	err := c.Serve(ctx, m, log, func() {
		_ = os.Chdir("/") // so as to keep no other filesystem busy
		reporter.Finish(nil)
		_, reported = pipe.Close(), true
	})
	if !reported {
		reporter.Finish(err)
	}
	return err
}

// takeLog opens a pool's log, and sends standard error there for the sake of panics.
func (c Client) takeLog(pool state.Name) io.Writer {
	folder := c.Home.Folder(pool)
	if info, err := os.Stat(folder.Path); err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return io.Discard // the mount will be refused
	}
	log, err := folder.OpenLog()
	if err == nil {
		err = syscall.Dup3(int(log.File.Fd()), syscall.Stderr, 0)
	}
	if err != nil {
		c.Watcher.Note(fmt.Sprintf("the daemon will keep no log: %v", err))
		return io.Discard
	}
	return log
}
