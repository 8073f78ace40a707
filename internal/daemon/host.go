package daemon

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
)

// host is a running daemon.
type host struct {
	lock   *state.Lock
	stack  *stack
	socket *control.Server

	mu       sync.Mutex // orders the start of commands with stop
	stopping context.Context
	stop     context.CancelFunc
	commands sync.WaitGroup

	released chan struct{} // closed once the devices and the lock are
	outcome  error         // of closing the pool; set before released is closed
}

func newHost(lock *state.Lock, s *stack, socket *control.Server) *host {
	h := &host{lock: lock, stack: s, socket: socket, released: make(chan struct{})}
	h.stopping, h.stop = context.WithCancel(context.Background())
	return h
}

// handlers lists every request that the daemon takes.
func (h *host) handlers() []control.Handler {
	return []control.Handler{
		control.Handle(h.unmount),
		handle[listMounts](h),
		handle[GetStatus](h),
		handle[Scrub](h),
		handle[AddDevices](h),
		handle[RemoveDevice](h),
		handle[ReplaceDevice](h),
		handle[BringOnline](h),
		handle[tryPolicy](h),
		handle[settle](h),
		handle[Explain](h),
		handle[Migrate](h),
		handle[RunTiering](h),
		handle[SetTiering](h),
		handle[GetActivity](h),
	}
}

func handle[C Command[R], R any](h *host) control.Handler {
	return control.Handle(func(ctx context.Context, command C, watcher control.Watcher) (answer R, err error) {
		if !h.admit() {
			return answer, control.ErrNoDaemon
		}
		defer h.commands.Done()
		s := h.stack
		if command.needs().write && !s.options.write {
			return answer, fmt.Errorf("pool %s is mounted read-only: unmount it, or mount it without -o ro", s.name)
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(h.stopping, cancel)()
		if answer, err = command.run(ctx, s, watcher); err != nil && h.stopping.Err() != nil {
			err = fmt.Errorf("pool %s was unmounted during this command (%s): run it again", s.name, err.Error())
		}
		return answer, err
	})
}

// admit counts a command in, unless the daemon is on its way out. A command that
// follows a plain umount can arrive before the daemon has heard of that.
func (h *host) admit() bool {
	if !slices.ContainsFunc(h.stack.mounts, func(m *mount) bool { return m.inPlace() || !m.ends() }) {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopping.Err() != nil {
		return false
	}
	h.commands.Add(1)
	return true
}

// run serves commands until the mounts have gone, and then closes everything.
func (h *host) run(ctx context.Context) error {
	h.socket.Serve(h.handlers())
	h.commands.Go(func() { h.stack.reconnect(h.stopping) })
	for _, m := range h.stack.mounts {
		select {
		case <-m.gone:
		case <-ctx.Done():
			h.insist(m)
		}
		_ = m.server.Unmount() // an aborted connection leaves its mount in the table
	}
	h.mu.Lock()
	h.stop()
	h.mu.Unlock()
	h.commands.Wait()

	if h.outcome = h.stack.close(); h.outcome == nil {
		h.stack.options.log.Info("unmounted", "pool", h.stack.name)
	}
	h.socket.Close()
	h.lock.Release()
	close(h.released)
	h.socket.Wait()
	return h.outcome
}

// insist unmounts as soon as a mount is no longer busy. Cutting programs off would
// lose what they have yet to write. Whoever is waiting may kill the daemon, so all
// that has been written is made durable first.
func (h *host) insist(m *mount) {
	const pause = 250 * time.Millisecond
	log := h.stack.options.log
	if err := h.stack.pool.Checkpoint(); err != nil {
		log.Error("checkpoint failed", "cause", err)
	}
	for warned := false; ; {
		if err := m.server.Unmount(); err != nil && !warned {
			log.Warn("told to stop, and waiting until the mount is free", "cause", err)
			warned = true
		}
		select {
		case <-m.gone:
			return
		case <-time.After(pause):
		}
	}
}
