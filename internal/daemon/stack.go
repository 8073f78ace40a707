package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"loris/cache"
	"loris/file"
	"loris/internal/daemon/members"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/naming"
	"loris/plugins"
)

// stack is an open pool, with the layers above it.
type stack struct {
	name    state.Name
	options stackOptions
	memo    *memo
	pool    *logical.Pool
	cache   *cache.Cache
	engine  *plugins.Engine // nil unless tiering was asked for

	files    *fileLog
	requests naming.Requests
	monitors monitors

	arranging sync.Mutex // held while mounts, volumes or snapshots come, go or change
	listing   sync.Mutex
	mounts    []*mount // read it with served

	observing sync.Mutex
	observer  *plugins.Engine // nil while sessions are to be dropped
}

type stackOptions struct {
	needs
	manual    bool // no work goes on in the background
	acceptOld bool // even a state that is older than the last one seen
	cache     int64
	log       *slog.Logger
}

// openStack opens a pool with those of its devices that can be found.
func openStack(lock *state.Lock, o stackOptions) (*stack, error) {
	record, err := lock.Load()
	if err != nil {
		return nil, err
	}
	s := &stack{name: record.Name, options: o, memo: newMemo(lock, record, o.log)}
	s.files, s.options.log = newFileLog(o.log)
	if err := s.openPool(record); err != nil {
		s.memo.close()
		return nil, err
	}
	if err := s.openLayers(lock.History()); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *stack) openPool(record state.Record) (err error) {
	o := s.options
	options := logical.Options{ReadOnly: !o.write, Manual: o.manual, Log: o.log, Recorded: s.memo.recorded}
	if !o.acceptOld {
		options.NotBefore = record.Generation
	}
	found := members.Find(record.ID, record.Devices, !o.write)
	if s.pool, err = assemble(record.Name, found, options); err != nil {
		found.Close()
		return err
	}
	for _, f := range found {
		if d, ok := s.member(f.ID); ok && f.Member != nil && f.Path != record.Hint(f.ID).Path {
			o.log.Info("device has a new path", "device", d.Name, "path", f.Path, "was", record.Hint(f.ID).Path)
		}
	}
	if o.write {
		s.memo.recorded(s.pool.Generation())
	}
	s.memo.update(func(r *state.Record) { rememberPaths(r, found) })
	return nil
}

func rememberPaths(r *state.Record, found members.Findings) {
	for _, f := range found {
		if f.Member != nil {
			r.Remember(f.Hint)
		}
	}
}

func (s *stack) openLayers(history string) (err error) {
	o := s.options
	if s.cache, err = cache.New(s.pool, cache.Options{Size: o.cache, Sessions: s.observe, Uses: s.observeUses}); err != nil {
		return fmt.Errorf("cannot make the cache of pool %s: %w", s.name, err)
	}
	s.files.start(s.tieredPath)
	if !o.tiering {
		return nil
	}
	s.engine, err = plugins.Open(s.pool, plugins.Options{Dir: history, ReadOnly: !o.write, Manual: o.manual, Log: o.log})
	if err != nil {
		return fmt.Errorf("cannot start tiering in pool %s: %w: run loris check %s", s.name, err, s.name)
	}
	s.setObserver(s.engine)
	return nil
}

func (s *stack) observe(session file.Session) {
	s.observing.Lock()
	defer s.observing.Unlock()
	if s.observer != nil {
		s.observer.Observe(session)
	}
}

func (s *stack) observeUses(uses []file.Use) {
	s.observing.Lock()
	defer s.observing.Unlock()
	if s.observer != nil {
		s.observer.ObserveUses(uses)
	}
}

func (s *stack) setObserver(engine *plugins.Engine) {
	s.observing.Lock()
	defer s.observing.Unlock()
	s.observer = engine
}

// close makes everything durable and releases the devices. Nothing may be using
// the stack any more.
func (s *stack) close() error {
	s.monitors.close()
	if s.engine != nil {
		s.cache.EndSessions()
		s.setObserver(nil)
		if err := s.engine.Close(); err != nil {
			s.options.log.Warn("cannot save the access history", "cause", err)
		}
	}
	s.files.stop()
	err := s.pool.Close()
	if s.cache != nil {
		err = errors.Join(err, s.cache.Close())
	}
	if err == nil && s.options.write {
		s.forgetDeparted()
	}
	if s.memo.close(); err != nil {
		return fmt.Errorf("the last checkpoint of pool %s failed, so changes that no fsync covered may be lost: %w: "+
			"check the devices, and run loris check %s", s.name, err, s.name)
	}
	return nil
}

// forgetDeparted drops the hints of devices that are not in the pool. None may be
// about to join it.
func (s *stack) forgetDeparted() {
	devices := s.pool.Devices()
	s.memo.update(func(r *state.Record) {
		r.Devices = slices.DeleteFunc(r.Devices, func(h state.Hint) bool {
			return !slices.ContainsFunc(devices, func(d logical.Device) bool { return d.ID == h.ID })
		})
	})
}
