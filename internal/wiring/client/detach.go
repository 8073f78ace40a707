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
	"loris/internal/wiring/keys"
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
	theirs, err := c.relayKeys()
	if err != nil {
		return errors.Join(err, reporter.Close())
	}
	child := exec.Command(program, args...)
	child.Stdin = theirs
	child.ExtraFiles, child.SysProcAttr = []*os.File{reporter}, &syscall.SysProcAttr{Setsid: true}
	err = child.Start()
	_, _ = reporter.Close(), theirs.Close() // the child has its own descriptors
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

// relayKeys returns the end of a socket on which a daemon can ask this process for a passphrase.
func (c Client) relayKeys() (*os.File, error) {
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot start the daemon: %w: use --foreground", err)
	}
	var source keys.Source
	if c.Keys != nil {
		source = c.Keys.Source
	}
	go func() {
		ours := os.NewFile(uintptr(ends[0]), "keys")
		keys.Relay(ours, source)
		_ = ours.Close() // the daemon has hung up
	}()
	return os.NewFile(uintptr(ends[1]), "keys"), nil
}

// ServeDetached is [Client.Serve] for a process that [Client.Detach] started.
func (c Client) ServeDetached(ctx context.Context, m api.Mount) error {
	starter := server.NewStarter()
	c.Watcher, c.Keys = starter, &keys.Chain{Source: keys.Remote(os.Stdin)}
	err := c.Serve(ctx, m, server.TakeLog(c.Home.Folder(m.Pool), starter), starter.Ready)
	starter.Ended(err)
	return server.Discreet(c.Home.Folder(m.Pool), err) // it is printed to the log
}
