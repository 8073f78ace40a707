package object

import (
	"errors"
	"time"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical/object/internal/format"
)

const (
	// mergeAt is how many small packs of a grade are worth merging.
	mergeAt = 32
	// maxStuck is how many damaged packs the cleaner passes over before it gives up.
	maxStuck = 4096
	// idleWait is how long an idle step waits for a pack. Others wait for the step.
	idleWait = 50 * time.Millisecond
)

// cleaner rewrites the live blocks of packs that are mostly garbage, or small.
type cleaner struct {
	victim  *victim       // that is being downloaded
	merging []format.Pack // small ones that are next
	stuck   map[format.Pack]bool
}

type victim struct {
	id   format.Pack
	done chan struct{}
	data []byte
	err  error
}

func (m *module) Tidy(idle bool) (more bool, err error) {
	if m.options.ReadOnly {
		return false, nil
	}
	err = m.write(func() (err error) {
		more, err = m.clean(idle)
		if err == nil && !more && idle {
			more, err = m.sweepStep()
		}
		return err
	})
	return more && err == nil, err
}

// cramped reports whether garbage keeps writes from space that counts as free.
func (m *module) cramped() bool {
	return m.garbage() > m.reserve()/4 && m.garbage() > m.vacant()+m.waiting-m.reserve()
}

func (m *module) clean(idle bool) (more bool, err error) {
	c, cramped := &m.cleaner, m.cramped()
	if !idle && !cramped {
		return false, nil
	}
	if c.victim == nil {
		p, entry, err := m.chooseVictim(cramped)
		// Without room, it goes on once a release has made some.
		if err != nil || entry.Live == 0 || entry.Totals().Stored-entry.Totals().Garbage > m.vacant() {
			return false, err
		}
		c.victim = m.download(p, entry)
	}
	var impatience <-chan time.Time
	if idle {
		impatience = time.After(idleWait)
	}
	select {
	case <-c.victim.done:
	case <-impatience:
		return true, nil
	}
	v := c.victim
	c.victim = nil
	return true, m.evacuate(v)
}

// chooseVictim returns the pack to clean next. Its entry is zero if there is none.
func (m *module) chooseVictim(cramped bool) (format.Pack, format.PackEntry, error) {
	c, limit := &m.cleaner, format.SmallWithGarbage
	if cramped {
		limit = format.Small
	}
	best, err := m.queued(0, limit, 1)
	for _, grade := range []format.Grade{format.SmallWithGarbage, format.Small} {
		if err == nil && len(best)+len(c.merging) == 0 && !cramped {
			c.merging, err = m.queued(grade, grade+1, mergeAt)
			if len(c.merging) < mergeAt {
				c.merging = nil
			}
		}
	}
	for err == nil && len(best)+len(c.merging) > 0 && len(c.stuck) < maxStuck {
		if len(best) == 0 {
			best, c.merging = c.merging[:1], c.merging[1:]
		}
		var entry format.PackEntry
		entry, err = m.packEntry(best[0])
		if entry.Live > 0 {
			return best[0], entry, err
		}
		best = nil
	}
	return format.Pack{}, format.PackEntry{}, err
}

// queued returns the first packs with from <= grade < to that are not stuck.
func (m *module) queued(from, to format.Grade, limit int) (packs []format.Pack, err error) {
	err = scan(m.tree, []byte{format.QueueTag, byte(from)}, []byte{format.QueueTag, byte(to)}, func(key, _ []byte) (bool, error) {
		p, err := format.DecodePackKey(key)
		if !m.cleaner.stuck[p] {
			packs = append(packs, p)
		}
		return len(packs) < limit, err
	})
	return packs, err
}

func (m *module) download(p format.Pack, entry format.PackEntry) *victim {
	v := &victim{id: p, done: make(chan struct{})}
	go func() {
		defer close(v.done)
		for _, name := range p.Names(entry.Pages) {
			v.data, v.err = m.outbox.Held(name), nil
			if v.data == nil {
				v.data, v.err = getWhole(m.member.store, name, entry.Length)
			}
			if !entry.Pages || errors.Is(v.err, file.ErrIO) || m.codec.WholePages(p, v.data, entry.Blocks) {
				return
			}
		}
	}()
	return v
}

// evacuate rewrites what is live in a pack. What is damaged stays where it is.
func (m *module) evacuate(v *victim) error {
	entry, err := m.packEntry(v.id)
	if err != nil || entry.Live == 0 {
		return err
	}
	if errors.Is(v.err, file.ErrIO) {
		return v.err
	}
	if entry.Pages {
		err = m.movePages(v)
	} else {
		err = m.moveData(v, entry.Blocks)
	}
	m.changed = m.changed || m.tree.Dirty() > 0
	if err == nil {
		err = m.applyFrees()
	}
	if err != nil {
		return err
	}
	if _, gone := m.retired[v.id]; !gone {
		if m.cleaner.stuck == nil {
			m.cleaner.stuck = map[format.Pack]bool{}
		}
		m.cleaner.stuck[v.id] = true
	}
	return m.spill()
}

func (m *module) movePages(v *victim) error {
	for i := range len(v.data) / tree.PageSize {
		place := format.Address{Pack: v.id, At: file.Block(i) * format.PageBlocks}.Place()
		page := m.codec.PageContents(v.data[i*tree.PageSize:][:tree.PageSize])
		if _, err := m.tree.Relocate(page, func(r tree.Ref) bool { return r.Place == place }); err != nil {
			return err
		}
	}
	return nil
}

func (m *module) moveData(v *victim, blocks file.Block) error {
	origins, err := m.codec.Origins(v.id, v.data, blocks)
	if err != nil {
		return nil //nolint:nilerr // Its blocks can still be read, and it goes when the last of them does.
	}
	all := file.Split(v.data[:blocks.Bytes()])
	for _, o := range origins {
		extents, err := m.extents(o.File, o.Span, int(o.Span.Len()))
		if err != nil {
			return err
		}
		for _, e := range extents {
			if e.Pack != v.id || e.InPack().End > blocks {
				continue
			}
			if data := m.contents(e, all[e.At:e.InPack().End]); data != nil {
				if err := m.store(o.File, e.First, data); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// contents returns what the stored blocks of an extent hold, or nil if one is bad.
func (m *module) contents(e format.Extent, stored [][]byte) [][]byte {
	contents := stored
	if m.codec.Sealed() { // the pack may be one that readers still share
		contents = file.Split(make([]byte, e.Span().Len().Bytes()))
	}
	for i, block := range stored {
		if !m.codec.OpenBlock(contents[i], block, e, i) {
			return nil
		}
	}
	return contents
}
