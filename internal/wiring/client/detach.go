package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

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
	err = child.Start()
	_ = reporter.Close() // the child has its own descriptor
	if err != nil {
		return fmt.Errorf("cannot start the daemon: %w: use --foreground", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	err = control.Follow(reports, c.Watcher)
	if err == nil && ctx.Err() == nil {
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
func (c Client) ServeDetached(ctx context.Context, m api.Mount) error {
	starter := server.NewStarter()
	c.Watcher = starter
	err := c.Serve(ctx, m, server.TakeLog(c.Home.Folder(m.Pool), starter), starter.Ready)
	starter.Ended(err)
	return err
}
