package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/metrics"
	"loris/internal/wiring/state"
	"loris/naming"
)

// daemon serves a pool's mounts and its socket, and closes the pool after the last mount.
type daemon struct {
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

// Serve makes this process the daemon of a pool, makes a mount, and calls ready. It
// returns once the last mount has ended, the pool is closed and the lock is released.
// When ctx ends, it unmounts everything as soon as it can.
func Serve(ctx context.Context, lock *state.Lock, m api.Mount, log io.Writer, watcher control.Watcher, ready func()) error {
	limitMemory()
	d, err := start(ctx, lock, m, discreetly(lock.Folder, newLog(log)).With("pool", m.Pool), watcher)
	if err != nil {
		lock.Release()
		return err
	}
	if warning := d.stack.devices.degradation(); warning != "" {
		d.stack.devices.logAbsences()
		watcher.Note(warning)
	}
	ready()
	return d.run()
}

// start takes the address for metrics, then opens the pool, the socket and the mount.
func start(ctx context.Context, lock *state.Lock, m api.Mount, log *slog.Logger, watcher control.Watcher) (d *daemon, err error) {
	asked, err := naming.ParseOptions(m.Options)
	if err != nil {
		return nil, err
	}
	if m.Metrics.IsValid() {
		server, refused := metrics.Listen(m.Metrics)
		if refused != nil {
			return nil, refused
		}
		defer func() {
			if err != nil {
				server.Close()
			} else {
				d.stack.monitors.serve(server, metricsSource(d.stack), d.stack.log)
			}
		}()
	}
	dir, err := mountPoint(m.Dir, lock, watcher)
	if err != nil {
		return nil, err
	}
	s, err := openStack(lock, stackOptions{needs: api.Needs{Write: !asked.ReadOnly, Tiering: true}, acceptOld: m.Force, cache: m.Cache, log: log})
	if err != nil {
		return nil, err
	}
	socket, err := control.Listen(lock.Path)
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	if _, err := makeMount(s, m.Address, dir, asked); err != nil {
		socket.Close()
		return nil, errors.Join(err, s.close())
	}
	d = &daemon{lock: lock, stack: s, socket: socket, dismissed: ctx, released: make(chan struct{})}
	d.stopping, d.stop = context.WithCancel(context.Background())
	return d, nil
}

// requests lists all that the daemon takes on its socket.
func (d *daemon) requests() []control.Handler {
	list := []control.Handler{control.Handle(d.addMount), control.Handle(d.attendMount), control.Handle(d.unmount)}
	for _, each := range handlers() {
		list = append(list, each.inDaemon(d))
	}
	return list
}

// admit counts a command in, unless the daemon is on its way out. A command that
// follows a plain umount can arrive before the daemon has heard of that.
func (d *daemon) admit() bool {
	if !slices.ContainsFunc(d.stack.mounts.served(), func(m *mount) bool { return m.inPlace() || !m.ends() }) {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopping.Err() != nil {
		return false
	}
	d.commands.Add(1)
	return true
}

// run serves commands until the mounts have gone, and then closes everything.
func (d *daemon) run() error {
	go d.retire(d.stack.mounts.served()[0])
	d.socket.Serve(d.requests())
	d.commands.Go(func() { attendDevices(d.stopping, d.stack.devices) })
	d.commands.Go(func() { attendScrubs(d.stopping, d.stack) })
	d.commands.Go(func() { keepSnapshots(d.stopping, d.stack) })
	select {
	case <-d.stopping.Done():
	case <-d.dismissed.Done():
		d.stack.log.Info("told to stop")
		d.stack.pool.StopWaiting()
		d.stack.volumes.changing.Lock() // no mount is made after this
		left := d.stack.mounts.served()
		d.stack.volumes.changing.Unlock()
		d.unmountWhenFree(left...)
		<-d.stopping.Done()
	}
	d.commands.Wait()

	d.outcome = d.stack.close()
	if d.outcome == nil {
		d.stack.log.Info("closed")
	} else {
		d.stack.log.Error("the last checkpoint failed", "cause", d.outcome)
	}
	d.socket.Close()
	d.lock.Release()
	close(d.released)
	d.socket.Wait()
	return d.outcome
}

// retire waits until a mount has gone, and makes its changes durable. The last mount
// stops the daemon.
func (d *daemon) retire(m *mount) {
	defer close(m.retired)
	m.server.Wait()
	close(m.gone)
	s := d.stack
	s.volumes.changing.Lock()
	_ = m.server.Unmount() // an aborted connection leaves its mount in the table
	s.log.Info("unmounted", "name", m.subject.String(), "dir", m.dir)
	if len(s.mounts.served()) > 1 {
		defer s.volumes.changing.Unlock()
		if err := s.pool.Checkpoint(); err != nil {
			m.outcome = fmt.Errorf("%s is unmounted, but its last checkpoint failed, so changes that no fsync covered may be lost: %w: "+
				"see loris status %s", printable.Text(m.dir), err, s.pool.name)
		}
		s.mounts.remove(m)
		return
	}
	s.pool.StopWaiting()
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	s.volumes.changing.Unlock()
	<-d.released
	m.outcome = d.outcome
}

// unmountWhenFree unmounts as soon as mounts are no longer busy. Cutting programs off
// would lose what they have yet to write. Whoever is waiting may kill the daemon, so
// all that has been written is made durable first.
func (d *daemon) unmountWhenFree(list ...*mount) {
	const pause = 250 * time.Millisecond
	log := d.stack.log
	if err := d.stack.pool.Checkpoint(); err != nil {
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
