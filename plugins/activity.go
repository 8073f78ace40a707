package plugins

import (
	"loris/file"
	"loris/plugins/internal/journal"
)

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

// Activity describes what tiering has seen and done.
func (e *Engine) Activity() Activity {
	e.learner.LearnUses()
	e.stats.DropDestroyedVolumes()
	now := e.stats.Advance()
	f := e.stats.Figures()
	a := Activity{
		Counters: f.Counters, Policy: e.config.Settings().Policy, Written: e.stats.Written(now),
		Minutes: f.Minutes, Hours: f.Hours, Moves: f.Moves, Workloads: f.Workloads, Outcomes: f.Outcomes,
	}
	for _, hot := range e.stats.Hottest() {
		a.Hottest = append(a.Hottest, HotFile(hot))
	}
	return a
}

// Workloads returns those of the [Activity], after learning from all sessions that have ended.
func (e *Engine) Workloads() map[file.VolumeID]Workload {
	defer e.history.Release()
	e.learner.LearnAll()
	return e.stats.Figures().Workloads
}

// Outcomes returns those of the [Activity], without the work of finding the hottest files.
func (e *Engine) Outcomes() []Outcome { return e.stats.Figures().Outcomes }

// Counters returns those of the [Activity], without the I/O of learning from the
// latest requests first.
func (e *Engine) Counters() Counters { return e.stats.Counters() }
