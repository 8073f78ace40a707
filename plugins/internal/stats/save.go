package stats

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"loris/internal/lib/wire"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/value"
)

const (
	// SaveAfter is how long changes gather before they are saved.
	SaveAfter = 20 * time.Second
	// unitsPerDelay is how many units of the model put off a save by another SaveAfter.
	unitsPerDelay = 8192
)

// The lists of the history's bundle.
const (
	modelList = iota
	budgetList
	journalList
	lists
)

// Load returns the statistics that were last saved. If they are damaged, it warns and
// starts afresh.
func Load(deps Deps) *Stats {
	s := &Stats{deps: deps, changes: make(chan struct{}, 1)}
	if err := s.decode(deps.History.LoadBundle(lists)); err != nil {
		deps.Log.Warn("the statistics of units are damaged, and start afresh", "cause", err)
	}
	return s
}

// decode always leaves a model, which is empty if the bundle's was damaged.
func (s *Stats) decode(bundle history.Bundle) (err error) {
	s.model, err = value.Decode(s.modelConfig(), bundle[modelList])
	if err != nil || len(bundle[budgetList]) == 0 {
		return err
	}
	var budget value.Budget
	in := wire.Read(bundle[budgetList][0])
	budget.Take(&in)
	if err := in.Done("the budget of moves"); err != nil {
		return err
	}
	var figures journal.Figures
	if err := json.Unmarshal(bytes.Join(bundle[journalList], nil), &figures); err != nil {
		return err
	}
	s.budget, s.journal.Figures = budget, figures
	return nil
}

// MarkDirty asks for a save in a while.
func (s *Stats) MarkDirty() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dirty = true
	select {
	case s.changes <- struct{}{}:
	default:
	}
}

// Changes receives a value after each [Stats.MarkDirty], for the goroutine that saves.
func (s *Stats) Changes() <-chan struct{} { return s.changes }

// SaveIfDue saves the statistics, and reports whether nothing is left unsaved. A large
// model is costly to write, so it is saved less often.
func (s *Stats) SaveIfDue() (clean bool) {
	delay := SaveAfter * time.Duration(s.model.Len()/unitsPerDelay)
	s.mu.Lock()
	tooSoon := s.dirty && time.Since(s.saved) < delay
	s.mu.Unlock()
	if tooSoon {
		return false
	}
	s.Save()
	return true
}

// Save saves the statistics now, if they have changed.
func (s *Stats) Save() {
	s.saving.Lock()
	defer s.saving.Unlock()
	bundle := s.takeChanges()
	if bundle == nil {
		return
	}
	bundle[modelList] = s.model.Encode()
	s.deps.History.SaveBundle(bundle)
}

// takeChanges marks the statistics clean, and returns a bundle with the budget and the
// journal. It returns nil if nothing has changed.
func (s *Stats) takeChanges() history.Bundle {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.dirty {
		return nil
	}
	s.dirty, s.saved = false, time.Now()
	var budget wire.Writer
	s.budget.Put(&budget)
	figures, _ := json.Marshal(s.journal.Figures) // it has no value that JSON lacks
	return history.Bundle{budgetList: {budget}, journalList: slices.Collect(slices.Chunk(figures, history.MaxChunk))}
}
