package mover

import (
	"context"
	"slices"
	"strings"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
)

const byHand = "it was moved by hand"

// Migrate moves a file to some devices now, and holds it there.
func (m *Mover) Migrate(ctx context.Context, id file.ID, to []logical.DeviceName, progress logical.Progress) error {
	if err := m.Config.Writable(); err != nil {
		return err
	}
	return m.gate.command(ctx, func(ctx context.Context) error {
		if err := m.Pool.WriteBack(); err != nil {
			return err
		}
		m.Pool.Retry(id)
		m.Learner.LearnUses() // while the file's use can still be put down to the right devices
		from, err := m.devicesOf(id)
		if err != nil {
			return err
		}
		var written int64
		err = m.Pool.Move(ctx, []logical.Move{{File: id, To: trimmed(to)}}, func(done, total int64) {
			written = done
			if progress != nil {
				progress(done, total)
			}
		})
		if err != nil {
			return err
		}
		return m.hold(id, from, written)
	})
}

func trimmed(names []logical.DeviceName) (result []logical.DeviceName) {
	for _, name := range names {
		result = append(result, logical.DeviceName(strings.TrimSpace(string(name))))
	}
	return result
}

// hold records that a file has been put where it is by hand.
func (m *Mover) hold(id file.ID, from []logical.DeviceName, written int64) error {
	f, err := m.Pool.Describe(id)
	if err != nil {
		return err
	}
	to, err := m.devicesOf(id)
	if err != nil {
		return err
	}
	m.Learner.LearnAll()
	m.Stats.Model().Forget(id) // only later use may move the file again
	now := m.Now()
	m.History.Update([]file.ID{id}, func(_ int, r *history.Record) {
		r.Hold = history.Hold{Since: now, Tier: f.Policy.Tier}
		if written > 0 {
			r.Log(history.Move{From: from, To: to, Bytes: written, Reason: byHand, Time: now})
		}
	})
	m.History.Save()
	if written > 0 {
		promotion := m.bestTier(to) < m.bestTier(from)
		m.Stats.Moved(journal.Decision{File: id, From: from, To: to, Bytes: written, Reason: byHand, Time: now}, promotion)
	}
	m.Stats.MarkDirty()
	return nil
}

func (m *Mover) bestTier(names []logical.DeviceName) int {
	best := logical.MaxDevices
	for _, d := range m.Pool.Devices() {
		if slices.Contains(names, d.Name) {
			best = min(best, d.Tier)
		}
	}
	return best
}

// devicesOf returns the devices that hold a file's data, in order.
func (m *Mover) devicesOf(id file.ID) (names []logical.DeviceName, err error) {
	err = m.Pool.Ranges(id, file.Whole(), func(r logical.Range) bool {
		names = append(names, r.Devices()...)
		slices.Sort(names)
		names = slices.Compact(names)
		return true
	})
	return names, err
}
