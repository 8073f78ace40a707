package daemon

import (
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"loris/internal/daemon/state"
	"loris/logical"
)

// memoPause bounds how often checkpoints cause a write to the state folder.
const memoPause = time.Second

// memo keeps an open pool's record in the state folder up to date. A failure to
// write is only a warning, and the next change tries again.
type memo struct {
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
}

func newMemo(lock *state.Lock, record state.Record, log *slog.Logger) *memo {
	m := &memo{
		lock: lock, log: log, record: record.Clone(), saved: record,
		stale: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	m.generation.Store(uint64(record.Generation))
	m.scrubbed.Store(record.Scrub.Ended)
	m.saving.Go(m.follow)
	return m
}

// recorded notes a generation. Checkpoints call it, so it waits for nothing.
func (m *memo) recorded(g logical.Generation) {
	if m.generation.Swap(uint64(g)) != uint64(g) {
		select {
		case m.stale <- struct{}{}:
		default:
		}
	}
}

func (m *memo) follow() {
	for {
		select {
		case <-m.stale:
			m.update(func(*state.Record) {})
		case <-m.stop:
			return
		}
		select {
		case <-time.After(memoPause):
		case <-m.stop:
			return
		}
	}
}

func (m *memo) current() state.Record {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.record.Clone()
}

// lastScrub returns when that ended, or zero.
func (m *memo) lastScrub() time.Time {
	if ended := m.scrubbed.Load(); ended != 0 {
		return time.Unix(ended, 0)
	}
	return time.Time{}
}

// update changes the record, and saves it if it differs from what was saved.
func (m *memo) update(change func(*state.Record)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.record)
	m.scrubbed.Store(m.record.Scrub.Ended)
	m.record.Generation = logical.Generation(m.generation.Load())
	if reflect.DeepEqual(m.record, m.saved) {
		return
	}
	err := m.lock.Save(m.record)
	if err == nil {
		m.saved = m.record.Clone()
	} else if !m.failing {
		m.log.Warn("cannot write to the state folder; if devices have changed, the pool will need loris import", "cause", err)
	}
	m.failing = err != nil
}

func (m *memo) close() {
	close(m.stop)
	m.saving.Wait()
	m.update(func(*state.Record) {})
}
