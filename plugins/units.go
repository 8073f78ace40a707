package plugins

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical"
	"loris/physical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/value"
)

const (
	// maxUses is more than a cache of the default size delivers at once.
	maxUses = 1 << 16
	// maxNominees is how many units a swap looks at.
	maxNominees = 2048
	// keepShare is how many units put off the next save by another learnAfter.
	keepShare = 8192
)

// The lists of the history's bundle.
const (
	modelList = iota
	budgetList
	journalList
	lists
)

// ObserveUses learns from the traffic of some stretches of files. It does no I/O
// and waits for none; if learning falls far behind, uses are lost.
func (e *Engine) ObserveUses(uses []file.Use) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.uses, e.stirred = append(e.uses, uses[:min(len(uses), maxUses-len(e.uses))]...), true
	e.signal()
}

// fastest returns the pool's fastest class, its size, and whether there is another.
func fastest(devices []logical.Device) (class physical.Class, size int64, tiered bool) {
	class = slices.MinFunc(devices, func(a, b logical.Device) int { return int(a.Class) - int(b.Class) }).Class
	for _, d := range devices {
		if d.Class == class {
			size += d.Size
		} else {
			tiered = true
		}
	}
	return class, size, tiered
}

func (e *Engine) modelConfig() value.Config {
	s, _ := e.current()
	_, size, _ := fastest(e.pool.Devices())
	return value.Config{Unit: value.UnitFor(size), Fast: size, Limit: value.MaxUnits, HalfLife: s.HalfLife, Period: s.Period}
}

// wind brings the model up to date with the time, the settings and the devices.
func (e *Engine) wind() time.Time {
	now := e.options.Now()
	e.model.Configure(e.modelConfig())
	e.model.Advance(now)
	return now
}

// learnUses takes the queued uses into the model. The caller holds the learner's lock.
func (e *Engine) learnUses() {
	e.mu.Lock()
	uses := e.uses
	e.uses = nil
	e.mu.Unlock()
	if len(uses) == 0 {
		return
	}
	now, devices, volumes := e.wind(), e.pool.Devices(), e.volumes()
	for _, u := range uses {
		if !slices.Contains(volumes, u.File.Volume) {
			continue // a snapshot's
		}
		on, fast := e.locate(u, devices)
		requests, unit := u.Read.Requests+u.Write.Requests, value.Unit{}
		if requests > 0 {
			unit = e.model.Note(u, fast)
		}
		e.mu.Lock()
		e.journal.Used(now, u, on)
		e.journal.Count(now, requests, fast)
		e.unkept = true
		if !fast && unit.InUse() {
			e.nominate(unit)
		}
		e.mu.Unlock()
	}
}

// nominate has the next swap look at a unit. Half of the places are kept for those
// that have been used again, so a scan cannot crowd them out.
func (e *Engine) nominate(u value.Unit) {
	if n := len(e.nominees); n < maxNominees/2 || n < maxNominees && u.Reused {
		e.nominees[u.Key] = struct{}{}
	}
}

// locate returns the devices of a use's data, if they matter, and whether reads of
// it come from the fastest class. Data that has no place yet is bound for there.
func (e *Engine) locate(u file.Use, devices []logical.Device) (on []logical.DeviceName, fast bool) {
	class, _, tiered := fastest(devices)
	fast = true
	if !tiered && u.Fetched.Count < 2 {
		return nil, fast
	}
	// A file that cannot be found is new, or gone.
	_ = e.pool.Ranges(u.File, file.Span{Start: u.Start, End: u.Start + file.UseBlocks}, func(r logical.Range) bool {
		pieces := 0
		for _, d := range devices {
			if d.Class == class && r.Held[d.Name] > 0 {
				pieces++
			}
		}
		on, fast = r.Devices(), pieces > 0
		return false
	})
	return on, fast
}

// loadUnits reads what [Engine.keepUnits] saved.
func (e *Engine) loadUnits() {
	kept := e.history.Kept(lists)
	model, err := value.Decode(e.modelConfig(), kept[modelList])
	var budget value.Budget
	var figures journal.Figures
	if len(kept[budgetList]) > 0 {
		in := wire.Read(kept[budgetList][0])
		budget.Take(&in)
		err = errors.Join(err, in.Done("the budget of moves"), json.Unmarshal(bytes.Join(kept[journalList], nil), &figures))
	}
	e.model = model
	if err != nil {
		e.log.Warn("the statistics of units are damaged, and start afresh", "cause", err)
		return
	}
	e.budget, e.journal.Figures = budget, figures
}

// keepUnits saves the model, the budget and the journal, if they have changed, and
// reports whether that is done. Unless it is forced, a large model waits longer.
func (e *Engine) keepUnits(force bool) bool {
	e.keeping.Lock()
	defer e.keeping.Unlock()
	pause := learnAfter * time.Duration(e.model.Len()/keepShare)
	e.mu.Lock()
	if unkept := e.unkept; !unkept || !force && time.Since(e.kept) < pause {
		e.mu.Unlock()
		return !unkept
	}
	var budget wire.Writer
	e.budget.Put(&budget)
	figures, _ := json.Marshal(e.journal.Figures) // it has no value that JSON lacks
	e.unkept, e.kept = false, time.Now()
	e.mu.Unlock()
	e.history.Keep(history.Bundle{
		modelList: e.model.Encode(), budgetList: {budget}, journalList: slices.Collect(slices.Chunk(figures, history.MaxChunk)),
	})
	return true
}

// changed has the units saved in a while.
func (e *Engine) changed() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.unkept = true
	e.signal()
}
