package plugins

import (
	"context"
	"slices"
	"strings"

	"loris/file"
	"loris/logical"
	"loris/physical"
	"loris/plugins/internal/history"
)

const byHand = "it was moved by hand"

// Migrate moves a file now. It stays there until later use or a lack of room
// justifies a move, or its tier is changed.
func (e *Engine) Migrate(ctx context.Context, id file.ID, to []logical.DeviceName, progress logical.Progress) error {
	if err := e.writable(); err != nil {
		return err
	}
	ctx, release, err := e.takeOver(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := e.pool.WriteBack(); err != nil {
		return err
	}
	e.learnQuickly() // while its use can still be put down to the right devices
	from, err := e.devicesOf(id)
	if err != nil {
		return err
	}
	var written int64
	err = e.pool.Move(ctx, []logical.Move{{File: id, To: trimmed(to)}}, func(done, total int64) {
		written = done
		if progress != nil {
			progress(done, total)
		}
	})
	if err != nil {
		return err
	}
	return e.hold(id, from, written)
}

func trimmed(names []logical.DeviceName) (result []logical.DeviceName) {
	for _, name := range names {
		result = append(result, logical.DeviceName(strings.TrimSpace(string(name))))
	}
	return result
}

// hold notes that a file has been put where it is by hand.
func (e *Engine) hold(id file.ID, from []logical.DeviceName, written int64) error {
	f, err := e.pool.Describe(id)
	if err != nil {
		return err
	}
	to, err := e.devicesOf(id)
	if err != nil {
		return err
	}
	e.learn()
	e.model.Forget(id) // only later use may move it again
	now := e.options.Now()
	e.history.Update([]file.ID{id}, func(_ int, r *history.Record) {
		r.Hold = (history.Hold{Since: now, Tier: f.Policy.Tier})
		if written > 0 {
			r.Log(history.Move{From: from, To: to, Bytes: written, Reason: byHand, Time: now})
		}
	})
	e.history.Save()
	if written > 0 {
		up := e.bestClass(to) < e.bestClass(from)
		e.mu.Lock()
		e.journal.Moved(Decision{File: id, From: from, To: to, Bytes: written, Reason: byHand, Time: now}, up)
		e.unkept = true
		e.mu.Unlock()
	}
	e.changed()
	return nil
}

func (e *Engine) bestClass(names []logical.DeviceName) physical.Class {
	best := physical.Remote
	for _, d := range e.pool.Devices() {
		if slices.Contains(names, d.Name) {
			best = min(best, d.Class)
		}
	}
	return best
}

func (e *Engine) devicesOf(id file.ID) (names []logical.DeviceName, err error) {
	err = e.pool.Ranges(id, file.Whole(), func(r logical.Range) bool {
		names = slices.Compact(slices.Sorted(slices.Values(append(names, r.Devices()...))))
		return true
	})
	return names, err
}
