package learn

import (
	"maps"
	"slices"

	"loris/file"
	"loris/plugins/internal/history"
	"loris/plugins/internal/value"
	"loris/plugins/internal/view"
)

// learnSessions takes sessions into the history. The caller holds Learner.learning.
func (l *Learner) learnSessions(batch []file.Session) {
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
	l.forget(deleted)

	settings, policy := l.Config.Current()
	ids := slices.SortedFunc(maps.Keys(byFile), file.ID.Compare)
	types := map[file.ID]file.Type{}
	var used []value.Key
	l.History.Update(ids, func(i int, r *history.Record) {
		id := ids[i]
		for _, s := range byFile[id] {
			if s.Created && !r.Seen.IsZero() {
				*r = history.Record{} // it was of a file that had this ID before a power cut
			}
			r.Types = policy.Typer.Learn(r.Types, s)
			r.Add(s, settings.HalfLife)
		}
		types[id] = policy.Typer.Active(r.Types).Type
		if r.Use.Seeks() > 0 {
			used = append(used, value.Key{File: id})
		}
	})
	l.storeTypes(types)
	l.Backlog.Add(used...)
}

// storeTypes stores the types that have changed. If none has, the pool need not drain its
// cache. A damaged file is left out, as it would fail the whole batch.
func (l *Learner) storeTypes(types map[file.ID]file.Type) {
	if l.Config.ReadOnly() {
		return
	}
	for id, t := range types {
		f, err := l.Pool.Describe(id)
		unchanged := err == nil && (f.Type == t || t == file.Unknown)
		if unchanged || view.IsDamage(err) {
			delete(types, id)
		}
	}
	if len(types) == 0 {
		return
	}
	if err := l.Pool.SetTypes(types); err != nil {
		l.Log.Warn("files' types could not be stored", "cause", err)
	}
}
