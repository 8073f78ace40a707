package cache

import "loris/file"

// entry is what the cache knows of one file.
type entry struct {
	id      file.ID
	loaded  bool // state is valid, as it always is while the file is dirty
	blocked bool // the backing is changing it, so calls must wait
	state
	// version counts the operations that changed the file. It is written under
	// both locks, so either will do for reading it.
	version      uint64
	open, frozen *delta
	pages        queue[*page]
	fetches      []*fetch
	hot          []attr // the most recently used first
	reused       bool   // a page of it has been protected
	riders       int    // that wait in other files' deltas
	pins         int    // by calls and batches
	idle         link[*entry]
}

// state describes a file as of the last operation.
type state struct {
	exists bool
	info   file.Info
	// dataEnd lies after all data. With it, an append or a write to a file
	// without holes need not ask the backing which blocks are new.
	dataEnd       file.Block
	dataEndProbed bool
	reservedGuess bool // info.Reserved is a guess until the backing is asked
	policyKnown   bool
	policy        file.Policy
}

// dense reports whether every block before dataEnd is data.
func (s *state) dense() bool { return s.info.Blocks == s.dataEnd }

// deltas returns the file's parts of the batches, the newer first. Either may be nil.
func (e *entry) deltas() [2]*delta { return [2]*delta{e.open, e.frozen} }

func (e *entry) dirty() bool { return e.open != nil || e.frozen != nil }

// isNew reports whether the file has yet to be created below.
func (e *entry) isNew() bool {
	return e.open != nil && e.open.created || e.frozen != nil && e.frozen.created
}

// entryTable holds a bounded number of entries. Evicting one drops its pages,
// so those with reused pages are kept apart from the ones that a scan passes.
type entryTable struct {
	pages          *pageTable
	byID           map[file.ID]*entry
	passed, reused queue[*entry] // the entries without pins
	bytes, limit   int
}

func newEntryTable(pages *pageTable, limit int) entryTable {
	return entryTable{pages: pages, byID: map[file.ID]*entry{}, limit: limit}
}

func (t *entryTable) queueOf(e *entry) *queue[*entry] {
	if e.reused {
		return &t.reused
	}
	return &t.passed
}

// pin returns a file's entry, and keeps it in the table until unpin.
func (t *entryTable) pin(id file.ID) *entry {
	e := t.byID[id]
	if e == nil {
		e = t.add(id)
	} else if e.pins == 0 {
		t.queueOf(e).remove(&e.idle)
	}
	e.pins++
	return e
}

func (t *entryTable) unpin(e *entry) {
	e.pins--
	if e.pins > 0 {
		return
	}
	if e.exists {
		t.rest(e)
	} else {
		t.remove(e)
	}
}

// noteAbsent records that a new ID has no file, so that its Create need not ask the backing.
func (t *entryTable) noteAbsent(id file.ID) {
	if t.byID[id] == nil {
		e := t.add(id)
		e.loaded = true
		t.rest(e)
	}
}

func (t *entryTable) add(id file.ID) *entry {
	e := &entry{id: id}
	e.idle.item, t.byID[id] = e, e
	t.bytes += entryCost
	return e
}

// rest offers an entry for eviction, and evicts what is over the limit.
func (t *entryTable) rest(e *entry) {
	t.queueOf(e).pushNewest(&e.idle)
	for t.bytes > t.limit && t.passed.len+t.reused.len > 0 {
		q := &t.passed
		if t.reused.len > t.passed.len {
			q = &t.reused
		}
		victim := q.oldest.item
		q.remove(&victim.idle)
		t.remove(victim)
	}
}

func (t *entryTable) remove(e *entry) {
	t.pages.dropSpan(e, file.Whole())
	t.forgetAttrs(e)
	delete(t.byID, e.id)
	t.bytes -= entryCost
}
