package plugins

import (
	"cmp"
	"maps"
	"slices"

	"loris/file"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

const maxHottest = 20

// The parts of an [Activity].
type (
	// Counters count requests and moves. They only rise, unless the history is lost.
	Counters = journal.Counters
	// Hits counts the requests of a span of time, and those for the fastest class.
	Hits = journal.Hits
	// Workload is what programs have asked of a volume between two times.
	Workload = journal.Workload
	// Outcome is the speed of a file's reads before and after a move.
	Outcome = journal.Outcome
)

// Activity describes what tiering has seen and done. All of it outlasts a remount.
// Lists that go by time have their oldest first.
type Activity struct {
	Counters
	Policy string
	// Written is the bytes that moves have put on the fastest class in the last day.
	Written int64
	// Minutes has the last 180 that had requests, and Hours the last 720.
	Minutes, Hours []Hits
	Hottest        []HotFile  // up to 20, the hottest first
	Moves          []Decision // the last 100
	// Workloads cover the sessions that have ended, for up to two weeks back.
	Workloads map[file.VolumeID]Workload
	Outcomes  []Outcome // the last 256
}

// HotFile is a file's recent use, as aged.
type HotFile struct {
	File         file.ID
	Seeks, Bytes float64
	// Hot is the bytes of its units that are in use, and Fast those of them that lie
	// on the fastest class.
	Hot, Fast int64
}

// heat counts a seek as the bytes that a disk would transfer meanwhile.
func (h HotFile) heat() float64 { return h.Bytes + h.Seeks*usage.SeekBytes }

// Activity describes what tiering has seen and done.
func (e *Engine) Activity() Activity {
	e.learnQuickly()
	now, hottest, volumes := e.wind(), e.hottest(), e.volumes()
	e.mu.Lock()
	defer e.mu.Unlock()
	f := e.journal.Figures
	maps.DeleteFunc(f.Workloads, func(v file.VolumeID, _ Workload) bool { return !slices.Contains(volumes, v) })
	return Activity{
		Counters: f.Counters, Policy: e.settings.Policy, Written: e.budget.Written(now),
		Minutes: slices.Clone(f.Minutes), Hours: slices.Clone(f.Hours), Hottest: hottest, Moves: slices.Clone(f.Moves),
		Workloads: maps.Clone(f.Workloads), Outcomes: slices.Clone(f.Outcomes),
	}
}

// Workloads returns those of the [Activity], after learning from all sessions that have ended.
func (e *Engine) Workloads() map[file.VolumeID]Workload {
	e.learn()
	defer e.history.Rest()
	e.mu.Lock()
	defer e.mu.Unlock()
	return maps.Clone(e.journal.Workloads)
}

// Outcomes returns those of the [Activity], without the work of the rest.
func (e *Engine) Outcomes() []Outcome {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.journal.Outcomes)
}

// Counters returns those of [Engine.Activity], without the I/O of learning from the
// latest requests first.
func (e *Engine) Counters() Counters {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.journal.Counters
}

func (e *Engine) hottest() (files []HotFile) {
	trim := func() {
		slices.SortStableFunc(files, func(a, b HotFile) int { return cmp.Compare(b.heat(), a.heat()) })
		files = files[:min(len(files), maxHottest)]
	}
	for u := range e.model.From(value.Key{}) {
		if !u.InUse() {
			continue
		}
		if len(files) == 0 || files[len(files)-1].File != u.File {
			if len(files) >= 8*maxHottest {
				trim()
			}
			files = append(files, HotFile{File: u.File})
		}
		h := &files[len(files)-1]
		h.Seeks, h.Bytes, h.Hot = h.Seeks+u.Use.Seeks(), h.Bytes+u.Use.Bytes(), h.Hot+u.Bytes
		if u.Fast {
			h.Fast += u.Bytes
		}
	}
	trim()
	return files
}
