package plugins

import (
	"errors"
	"maps"
	"slices"
	"time"

	"loris/file"
	"loris/plugins/internal/history"
	"loris/plugins/internal/value"
)

const (
	// Sessions are learnt from after learnAfter, or once there are learnAt of them.
	learnAfter = 20 * time.Second
	learnAt    = 2048
	// maxSessions is more than a cache of the default size ends at once.
	maxSessions = 1 << 16
	maxTouched  = 1 << 16
)

// Observe learns from a session that has ended. It does no I/O and waits for
// none; if learning falls far behind, sessions are lost.
func (e *Engine) Observe(s file.Session) {
	if s.End.IsZero() {
		s.End = e.options.Now()
	}
	if s.Start.IsZero() {
		s.Start = s.End
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.sessions) == maxSessions {
		return
	}
	e.sessions, e.stirred = append(e.sessions, s), true
	if n := len(e.sessions); n == 1 || n >= learnAt {
		e.signal()
	}
}

func (e *Engine) signal() {
	select {
	case e.arrival <- struct{}{}:
	default:
	}
}

func (e *Engine) learnLoop() {
	var due <-chan time.Time // runs while anything is unsaved
	for {
		select {
		case <-e.life.Done():
			return
		case <-e.arrival:
			if due == nil {
				due = time.After(learnAfter)
			}
			e.learnQuickly()
			if e.queued() >= learnAt {
				e.learn()
			}
		case <-due:
			due = nil
			e.learn()
			e.history.Save()
			if !e.keepUnits(false) {
				due = time.After(learnAfter)
			}
		}
	}
}

// learnQuickly takes in only the uses, which needs no history.
func (e *Engine) learnQuickly() {
	e.learning.Lock()
	defer e.learning.Unlock()
	e.learnUses()
}

func (e *Engine) queued() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.sessions)
}

// learn takes the queued uses into the model, and the sessions into the history.
func (e *Engine) learn() {
	e.learning.Lock()
	defer e.learning.Unlock()
	volumes := e.volumes()
	e.mu.Lock()
	sessions := slices.DeleteFunc(e.sessions, func(s file.Session) bool { return !slices.Contains(volumes, s.File.Volume) })
	for _, s := range sessions {
		e.journal.Ended(s)
	}
	e.sessions, e.unkept = nil, e.unkept || len(sessions) > 0
	e.mu.Unlock()
	e.learnUses() // those that came before a session's end
	for batch := range slices.Chunk(sessions, learnAt) {
		e.learnFrom(batch)
	}
}

func (e *Engine) learnFrom(batch []file.Session) {
	var deleted []file.ID
	byFile := map[file.ID][]file.Session{}
	for _, s := range batch {
		if s.Deleted {
			deleted = append(deleted, s.File)
			delete(byFile, s.File)
		} else {
			byFile[s.File] = append(byFile[s.File], s)
		}
	}
	ids := slices.SortedFunc(maps.Keys(byFile), file.ID.Compare)
	e.drop(deleted)
	config, p := e.current()
	types := map[file.ID]file.Type{}
	var used []value.Key
	e.history.Update(ids, func(i int, r *history.Record) {
		for _, s := range byFile[ids[i]] {
			if s.Created && !r.Seen.IsZero() {
				*r = history.Record{} // of a file that had this ID before a power cut
			}
			r.Types = p.Typer.Learn(r.Types, s)
			r.Add(s, config.HalfLife)
		}
		types[ids[i]] = p.Typer.Active(r.Types).Type
		if r.Use.Seeks() > 0 {
			used = append(used, value.Key{File: ids[i]})
		}
	})
	e.storeTypes(types)
	e.touch(used)
}

// storeTypes spares the pool, and its cache a drain, if no type has changed.
func (e *Engine) storeTypes(types map[file.ID]file.Type) {
	if e.options.ReadOnly {
		return
	}
	for id, t := range types {
		if f, err := e.pool.Describe(id); err == nil && (f.Type == t || t == file.Unknown) {
			delete(types, id)
		}
	}
	if len(types) == 0 {
		return
	}
	if err := e.pool.SetTypes(types); err != nil {
		e.log.Warn("files' types could not be stored", "cause", err)
	}
}

// forget drops the history of those of some files that the pool does not have. A
// read-only pool's newest files are in its intent log, so there that proves nothing.
func (e *Engine) forget(ids ...file.ID) {
	if e.options.ReadOnly {
		return
	}
	// A file that was still in the cache reaches the pool as its type is stored.
	e.learning.Lock()
	defer e.learning.Unlock()
	e.drop(slices.DeleteFunc(ids, func(id file.ID) bool {
		_, err := e.pool.Stat(id)
		return !errors.Is(err, file.ErrNotFound)
	}))
}

func (e *Engine) drop(ids []file.ID) {
	e.history.Forget(ids...)
	for _, id := range ids {
		e.model.Forget(id)
	}
}

// touch has the next background pass consider some units, as far as there is room.
func (e *Engine) touch(keys []value.Key) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, key := range keys[:min(len(keys), maxTouched-len(e.touched))] {
		e.touched[key] = struct{}{}
	}
}
