package server

import (
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"loris/internal/wiring/state"
	"loris/logical"
)

// savePause bounds how often checkpoints cause a write to the state folder.
const savePause = time.Second

// recordKeeper keeps an open pool's record in the state folder up to date. A failure to
// write is only a warning, and the next change tries again.
type recordKeeper struct {
	lock *state.Lock
	log  *slog.Logger

	generation atomic.Uint64
	scrubbed   atomic.Int64 // the record's, for those who must not wait for a save
	stale      chan struct{}
	stop       chan struct{}
	saving     sync.WaitGroup

	mu            sync.Mutex
	record, saved state.Record
	failing       bool
	inMemory      bool // nothing is saved
}

func newRecordKeeper(lock *state.Lock, record state.Record, log *slog.Logger) *recordKeeper {
	k := &recordKeeper{
		lock: lock, log: log, record: record.Clone(), saved: record,
		stale: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	k.generation.Store(uint64(record.Generation))
	k.scrubbed.Store(record.Scrub.Ended)
	k.saving.Go(k.follow)
	return k
}

// recorded notes a generation. Checkpoints call it, so it waits for nothing.
func (k *recordKeeper) recorded(g logical.Generation) {
	last := k.generation.Swap(uint64(g))
	if last != uint64(g) {
		select {
		case k.stale <- struct{}{}:
		default:
		}
	}
}

func (k *recordKeeper) follow() {
	for {
		select {
		case <-k.stale:
			k.update(func(*state.Record) {})
		case <-k.stop:
			return
		}
		select {
		case <-time.After(savePause):
		case <-k.stop:
			return
		}
	}
}

// neverSave keeps all later changes out of the state folder.
func (k *recordKeeper) neverSave() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.inMemory = true
}

func (k *recordKeeper) current() state.Record {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.record.Clone()
}

// lastScrub returns when that ended, or zero.
func (k *recordKeeper) lastScrub() time.Time {
	if ended := k.scrubbed.Load(); ended != 0 {
		return time.Unix(ended, 0)
	}
	return time.Time{}
}

// update changes the record, and saves it if it differs from what was saved.
func (k *recordKeeper) update(change func(*state.Record)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.record)
	k.scrubbed.Store(k.record.Scrub.Ended)
	k.record.Generation = logical.Generation(k.generation.Load())
	if k.inMemory || reflect.DeepEqual(k.record, k.saved) {
		return
	}
	err := k.lock.Save(k.record)
	if err == nil {
		k.saved = k.record.Clone()
	} else if !k.failing {
		k.log.Warn("cannot write to the state folder; if devices have changed, the pool will need loris import", "cause", err)
	}
	k.failing = err != nil
}

func (k *recordKeeper) close() {
	close(k.stop)
	k.saving.Wait()
	k.update(func(*state.Record) {})
}
