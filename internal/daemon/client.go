package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
	"loris/internal/lib/printable"
)

// Client gives commands to the pools of one state folder.
type Client struct {
	Home    state.Home
	Watcher control.Watcher
}

// Command is something to do with an open pool, whose answer is an R.
type Command[R any] interface {
	needs() needs
	run(context.Context, *stack, control.Watcher) (R, error)
}

// needs says how the pool must be open for a command.
type needs struct{ write, tiering bool }

// Done is the answer of a command that has nothing to report.
type Done struct{}

// commandCache is the size of the cache over an unmounted pool.
const commandCache = 32 << 20

// Do carries out a command, in the pool's daemon if that is mounted.
func Do[R any, C Command[R]](ctx context.Context, c Client, pool state.Name, command C) (answer R, err error) {
	folder := c.Home.Folder(pool)
	lock, err := c.reach(ctx, folder, func() (err error) {
		answer, err = call[R](ctx, c, folder, command)
		return err
	})
	if lock == nil {
		return answer, err
	}
	defer lock.Release()
	s, err := openStack(lock, c.briefly(command.needs()))
	if err != nil {
		return answer, err
	}
	answer, err = command.run(ctx, s, c.Watcher)
	return answer, errors.Join(err, s.close())
}

// briefly returns the options for opening a pool for one command.
func (c Client) briefly(n needs) stackOptions {
	// Looking at an older state does no harm, and helps in choosing whether to keep it.
	return stackOptions{needs: n, manual: true, acceptOld: !n.write, cache: commandCache, log: c.logger()}
}

func call[R, Q any](ctx context.Context, c Client, folder state.Folder, request Q) (R, error) {
	answer, err := control.Call[R](ctx, folder.Path, request, c.Watcher)
	if errors.Is(err, control.ErrCutOff) {
		err = fmt.Errorf("pool %s: %w: look in its log, clear the mount with loris umount, and mount it again", folder.Pool, err)
	}
	return answer, err
}

// reach waits until either ask has been answered by the pool's daemon, or the pool
// is free. Only then does it return a lock.
func (c Client) reach(ctx context.Context, folder state.Folder, ask func() error) (*state.Lock, error) {
	const pause, patience = 20 * time.Millisecond, 3 * time.Second
	remark := time.After(patience)
	for {
		if err := ask(); !errors.Is(err, control.ErrNoDaemon) {
			return nil, err
		}
		if lock, err := folder.TryLock(); !errors.Is(err, state.ErrLocked) {
			return lock, err
		}
		select {
		case <-time.After(pause):
		case <-remark:
			c.Watcher.Note(fmt.Sprintf("waiting for pool %s: another command has it, or its last mount is still closing or in use", folder.Pool))
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// mountedError refuses what needs an unmounted pool.
type mountedError struct {
	pool state.Name
	dir  string
}

func (e mountedError) Error() string {
	return fmt.Sprintf("pool %s is already mounted on %s", e.pool, printable.Text(e.dir))
}

// lock takes a pool that is not mounted, or fails with a [mountedError].
func (c Client) lock(ctx context.Context, pool state.Name) (*state.Lock, error) {
	folder := c.Home.Folder(pool)
	return c.reach(ctx, folder, func() error {
		served, err := call[[]servedMount](ctx, c, folder, listMounts{})
		if err != nil {
			return err
		}
		for _, m := range served {
			if m.Attached {
				return mountedError{pool, m.Dir}
			}
		}
		return control.ErrNoDaemon // it is on its way out
	})
}

// unmountFirst adds the next step to a [mountedError].
func unmountFirst(err error, alternative string) error {
	if mounted, ok := errors.AsType[mountedError](err); ok {
		return fmt.Errorf("%w: run loris umount %s first%s", err, printable.Text(mounted.dir), alternative)
	}
	return err
}

// logger passes the layers' warnings on as notes.
func (c Client) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(noteWriter{c.Watcher}, &slog.HandlerOptions{
		Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}

type noteWriter struct{ watcher control.Watcher }

func (w noteWriter) Write(line []byte) (int, error) {
	w.watcher.Note(strings.TrimSpace(string(line)))
	return len(line), nil
}
