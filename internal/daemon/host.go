package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
	"loris/internal/lib/printable"
)

// host is a running daemon.
type host struct {
	lock   *state.Lock
	stack  *stack
	socket *control.Server

	dismissed context.Context // ends when the daemon is told to stop

	mu       sync.Mutex // orders the start of commands with stop
	stopping context.Context
	stop     context.CancelFunc
	commands sync.WaitGroup

	released chan struct{} // closed once the devices and the lock are
	outcome  error         // of closing the pool; set before released is closed
}

func newHost(ctx context.Context, lock *state.Lock, s *stack, socket *control.Server) *host {
	h := &host{lock: lock, stack: s, socket: socket, dismissed: ctx, released: make(chan struct{})}
	h.stopping, h.stop = context.WithCancel(context.Background())
	return h
}

// handlers lists every request that the daemon takes.
func (h *host) handlers() []control.Handler {
	return []control.Handler{
		control.Handle(h.addMount),
		control.Handle(h.attendMount),
		control.Handle(h.unmount),
		handle[listMounts](h),
		handle[GetStatus](h),
		handle[Scrub](h),
		handle[AddDevices](h),
		handle[RemoveDevice](h),
		handle[ReplaceDevice](h),
		handle[BringOnline](h),
		handle[CreateVolume](h),
		handle[SetVolume](h),
		handle[DestroyVolume](h),
		handle[ListVolumes](h),
		handle[CreateSnapshot](h),
		handle[DestroySnapshot](h),
		handle[Rollback](h),
		handle[ListSnapshots](h),
		handle[shareBlocks](h),
		handle[tryPolicy](h),
		handle[settle](h),
		handle[Explain](h),
		handle[Migrate](h),
		handle[RunTiering](h),
		handle[SetTiering](h),
		handle[GetActivity](h),
		handle[Survey](h),
		handle[GetReport](h),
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
		if answer, err = command.run(ctx, s, watcher); err != nil && h.stopping.Err() != nil && !errors.Is(err, control.ErrNoDaemon) {
			err = fmt.Errorf("pool %s was unmounted during this command (%s): run it again", s.name, err.Error())
		}
		return answer, err
	})
}

// admit counts a command in, unless the daemon is on its way out. A command that
// follows a plain umount can arrive before the daemon has heard of that.
func (h *host) admit() bool {
	if !slices.ContainsFunc(h.stack.served(), func(m *mount) bool { return m.inPlace() || !m.ends() }) {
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
func (h *host) run() error {
	go h.tend(h.stack.served()[0])
	h.socket.Serve(h.handlers())
	h.commands.Go(func() { h.stack.reconnect(h.stopping) })
	select {
	case <-h.stopping.Done():
	case <-h.dismissed.Done():
		h.stack.options.log.Info("told to stop")
		h.stack.arranging.Lock() // no mount is made after this
		left := h.stack.served()
		h.stack.arranging.Unlock()
		h.insist(left...)
		<-h.stopping.Done()
	}
	h.commands.Wait()

	if h.outcome = h.stack.close(); h.outcome == nil {
		h.stack.options.log.Info("closed")
	} else {
		h.stack.options.log.Error("the last checkpoint failed", "cause", h.outcome)
	}
	h.socket.Close()
	h.lock.Release()
	close(h.released)
	h.socket.Wait()
	return h.outcome
}

// tend makes a mount's changes durable once it has gone. The last one stops the daemon.
func (h *host) tend(m *mount) {
	defer close(m.retired)
	m.server.Wait()
	close(m.gone)
	s := h.stack
	s.arranging.Lock()
	_ = m.server.Unmount() // an aborted connection leaves its mount in the table
	s.options.log.Info("unmounted", "name", m.subject.String(), "dir", m.dir)
	left := slices.DeleteFunc(slices.Clone(s.served()), func(other *mount) bool { return other == m })
	if len(left) > 0 {
		defer s.arranging.Unlock()
		if err := s.pool.Checkpoint(); err != nil {
			m.outcome = fmt.Errorf("%s is unmounted, but its last checkpoint failed, so changes that no fsync covered may be lost: %w: "+
				"see loris status %s", printable.Text(m.dir), err, s.name)
		}
		s.setMounts(left)
		return
	}
	h.mu.Lock()
	h.stop()
	h.mu.Unlock()
	s.arranging.Unlock()
	<-h.released
	m.outcome = h.outcome
}

// insist unmounts as soon as mounts are no longer busy. Cutting programs off would
// lose what they have yet to write. Whoever is waiting may kill the daemon, so all
// that has been written is made durable first.
func (h *host) insist(list ...*mount) {
	const pause = 250 * time.Millisecond
	log := h.stack.options.log
	if err := h.stack.pool.Checkpoint(); err != nil {
		log.Error("checkpoint failed", "cause", err)
	}
	for warned := false; ; warned = true {
		// A later mount may lie in an earlier one.
		for _, m := range slices.Backward(list) {
			if m.ended() {
				continue
			}
			if err := m.server.Unmount(); err != nil && !warned {
				log.Warn("told to stop, and waiting until the mount is free", "dir", m.dir, "cause", err)
			}
		}
		i := slices.IndexFunc(list, func(m *mount) bool { return !m.ended() })
		if i < 0 {
			return
		}
		select {
		case <-list[i].gone:
		case <-time.After(pause):
		}
	}
}
