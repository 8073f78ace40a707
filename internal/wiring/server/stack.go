package server

import (
	"errors"
	"fmt"
	"log/slog"

	"loris/cache"
	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/members"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/naming"
	"loris/plugins"
)

// stack is an open pool with the layers above it. It opens and closes its parts,
// which own all state that changes.
type stack struct {
	pool   *namedPool
	cache  *cache.Cache
	engine *plugins.Engine // nil unless tiering was asked for
	log    *slog.Logger

	record   *recordKeeper
	devices  *roster
	volumes  *catalog
	mounts   *mountTable
	monitors monitors
	sessions sessionFeed
	files    *fileLog
	errands  errands
}

type stackOptions struct {
	needs     api.Needs
	manual    bool // no work goes on in the background
	acceptOld bool // even a state that is older than the last one seen
	cache     int64
	log       *slog.Logger
	repair    *logical.RepairOptions // if set, the pool repairs itself as it opens
}

// isDryRun reports whether the pool takes operations, but keeps them in memory.
func (o stackOptions) isDryRun() bool { return o.repair != nil && o.repair.DryRun }

// openStack opens a pool with those of its devices that can be found.
func openStack(lock *state.Lock, o stackOptions) (*stack, error) {
	record, err := lock.Load()
	if err != nil {
		return nil, err
	}
	s := &stack{record: newRecordKeeper(lock, record, o.log), mounts: &mountTable{}}
	if o.isDryRun() {
		s.record.neverSave()
	}
	s.files, s.log = newFileLog(o.log)
	if err := s.openPool(record, lock.Keys, o); err != nil {
		s.record.close()
		return nil, err
	}
	if err := s.openLayers(lock.History(), o); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *stack) openPool(record state.Record, chain *keys.Chain, o stackOptions) error {
	options := logical.Options{
		ReadOnly: !o.needs.Write && !o.isDryRun(), Manual: o.manual, Repair: o.repair,
		Log: s.log, Recorded: s.record.recorded, Visible: naming.Visible, MetadataCache: divideCache(o.cache).metadata,
	}
	if !o.acceptOld {
		options.NotBefore = record.Generation
	}
	places := members.Places(record.Devices) // before the search, so that no late disk is missed
	found := findInUse(record, !o.needs.Write)
	pool, err := assemble(record, found, chain, options)
	if len(record.Offline) > 0 && (errors.Is(err, file.ErrIO) || errors.Is(err, file.ErrCorrupt) || len(found.Members()) == 0) {
		found.Close() // or else no command could bring those devices online
		found = members.Find(record.ID, record.Devices, !o.needs.Write)
		pool, err = assemble(record, found, chain, options)
	}
	if err != nil && len(o.needs.Named) > 0 {
		found = withReused(found, record, o.needs.Named)
		pool, err = assemble(record, found, chain, options)
	}
	if err != nil {
		found.Close()
		return err
	}
	s.pool = &namedPool{Pool: pool.Pool, name: record.Name, writable: o.needs.Write, manual: o.manual}
	s.devices = &roster{pool: s.pool, record: s.record, mounts: s.mounts, log: s.log, places: places}
	s.devices.keys = &keyKeeper{ring: pool.keyring, pool: s.pool, handles: &s.devices.handles, log: s.log}
	if s.pool.writable {
		s.record.recorded(pool.Generation())
	}
	s.devices.rememberFound(found)
	s.record.update(func(r *state.Record) { r.Encrypted = pool.keyring != nil })
	s.devices.keys.catchUp()
	return nil
}

func (s *stack) openLayers(history string, o stackOptions) (err error) {
	name := s.pool.name
	s.cache, err = cache.New(s.pool.Pool, cache.Options{Size: divideCache(o.cache).data, Sessions: s.sessions.observe, Uses: s.sessions.observeUses})
	if err != nil {
		return fmt.Errorf("cannot make the cache of pool %s: %w", name, err)
	}
	s.volumes = &catalog{pool: s.pool, cache: s.cache}
	s.files.start(s.volumes.pathOrEmpty)
	if !o.needs.Tiering {
		return nil
	}
	s.engine, err = plugins.Open(s.pool.Pool, plugins.Options{Dir: history, ReadOnly: !o.needs.Write, Manual: o.manual, Log: s.log})
	if err != nil {
		return fmt.Errorf("cannot start tiering in pool %s: %w: run loris check %s; if it finds damage, %s", name, err, name, repairAdvice(name))
	}
	s.sessions.connect(s.engine)
	return nil
}

// close makes everything durable and releases the devices. Nothing may be using
// the stack any more.
func (s *stack) close() error {
	s.pool.StopWaiting()
	s.errands.running.Wait()
	s.monitors.close()
	if s.engine != nil {
		s.cache.EndSessions()
		s.sessions.connect(nil)
		if err := s.engine.Close(); err != nil {
			s.log.Warn("cannot save the access history", "cause", err)
		}
	}
	s.files.stop()
	err := s.pool.Close()
	if s.cache != nil {
		err = errors.Join(err, s.cache.Close())
	}
	if err == nil && s.pool.writable {
		s.devices.rememberUndeleted()
		s.devices.forgetDeparted()
	}
	s.devices.rememberStuck()
	s.record.close()
	if err != nil {
		return fmt.Errorf("the last checkpoint of pool %s failed, so changes that no fsync covered may be lost: %w: "+
			"check the devices, and run loris check %s", s.pool.name, err, s.pool.name)
	}
	return nil
}
