package maint

import (
	"encoding/hex"
	"fmt"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// settingPrefix begins the names of the settings in which jobs are kept. Release 1 passes
// over them, and nothing that it does can make them wrong.
const settingPrefix = "job."

const keptVersion = 1

// kept is what outlasts a restart of one kind of job.
type kept struct {
	hold   hold
	done   file.Block
	cursor []byte // for work that the index does not list
}

// encode returns the setting's text, which is empty if there is nothing to keep. It is
// these fields in hexadecimal:
//
//	version u8 | hold u8 | done varint | cursor
func (k kept) encode() string {
	if k.hold == free && k.done == 0 && k.cursor == nil {
		return ""
	}
	w := wire.Writer{keptVersion, byte(k.hold)}
	w.Block(k.done)
	w.Raw(k.cursor)
	return hex.EncodeToString(w)
}

func decodeKept(text string) (k kept, err error) {
	if text == "" {
		return k, nil
	}
	raw, err := hex.DecodeString(text)
	r := wire.Read(raw)
	r.Require(err == nil && r.U8() == keptVersion)
	k.hold, k.done = hold(r.Uint(uint64(cancelled))), r.Block()
	if r.Len() > 0 {
		k.cursor = r.Raw(r.Len())
	}
	if err := r.Done("the state of a job"); err != nil {
		return kept{}, err
	}
	return k, nil
}

// Load reads what was kept of the jobs. What cannot be read begins again.
func (s *Scheduler) Load() {
	settings, _ := s.m.Index.Settings() // damage is reported in its own right
	for i := range s.queue.turns {
		g := s.queue.turns[i].gauge
		text := settings[settingPrefix+string(g.name)]
		found, err := decodeKept(text)
		if err != nil {
			s.m.Log.Warn("a job's stored state is ignored", "job", g.name, "cause", err)
		}
		g.load(found, text)
	}
	s.converter.look()
}

func (g *gauge) load(found kept, text string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.kept, g.stored = found, text
}

// unsaved returns the text to store, if the index has another.
func (g *gauge) unsaved() (text string, differs bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	text = g.kept.encode()
	return text, text != g.stored
}

func (g *gauge) saved(text string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stored = text
}

// save stores what is kept of a job. That is no user's change, so it never lowers the
// split-brain guard.
func (p parts) save(g *gauge, durable bool) error {
	if _, differs := g.unsaved(); !differs && !durable {
		return nil
	}
	err := p.m.Update(txn.Options{Durable: durable, PastDamage: true}, func(tx *txn.Tx) error {
		text, differs := g.unsaved()
		if !differs {
			return nil
		}
		if err := tx.SetSetting(settingPrefix+string(g.name), text); err != nil {
			return err
		}
		g.saved(text)
		return nil
	})
	if err != nil && !index.IsDamage(err) { // then it holds until the pool is closed
		return fmt.Errorf("storing the state of the %s: %w", g.name, err)
	}
	return nil
}
