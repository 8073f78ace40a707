package cache

import (
	"sync"
	"time"

	"loris/file"
	"loris/internal/lib/tap"
)

const (
	idleTimeout = 30 * time.Second
	maxAge      = 5 * time.Minute
	// deliveryInterval is how often uses are delivered and quiet sessions are looked for,
	// while any is open.
	deliveryInterval = time.Second
)

// session is a [file.Session] that has not ended.
type session struct {
	file.Session
	reads, writes pattern
	kind          file.Type
	typeAsked     bool
	readWhole     bool
	age           link[*session]
}

// noteRead counts a read, and returns the length of the run that it is part of.
func (t *sessionTable) noteRead(s *session, asked file.Span) file.Block {
	t.tap.Note(tap.Request{File: s.File, Blocks: asked, FileSize: s.Size})
	length, seeks := s.reads.note(asked)
	t.noteUse(s, asked, seeks, false)
	count(&s.Read, min(asked.End.Bytes(), s.Size)-asked.Start.Bytes(), seeks)
	return length
}

// noteWrite counts a write to a file that was oldSize long.
func (t *sessionTable) noteWrite(s *session, written file.Span, oldSize int64) {
	t.tap.Note(tap.Request{File: s.File, Blocks: written, FileSize: s.Size, Write: true})
	_, seeks := s.writes.note(written)
	if fills := s.Size > oldSize || s.Created && (seeks <= 0 || s.Write.Requests == 0); !fills {
		t.noteUse(s, written, seeks, true)
	}
	from, to := written.Start.Bytes(), written.End.Bytes()
	if from < s.Size {
		to = min(to, s.Size)
	}
	if oldSize < s.Size && file.Block(oldSize/file.BlockSize) == written.Start {
		from = oldSize // an append rewrites what its first block held
	}
	count(&s.Write, to-from, seeks)
}

func count(t *file.Traffic, bytes, seeks int64) {
	t.Requests++
	t.Bytes += max(0, bytes)
	t.Seeks += seeks
}

// sessionTable holds a bounded number of open sessions, and of ended ones that
// await delivery. The cache's lock guards it.
type sessionTable struct {
	mu      *sync.Mutex
	now     func() time.Time
	deliver func(file.Session)
	limit   int
	byID    map[file.ID]*session
	ages    queue[*session]
	uses    useTable
	tap     tap.Tap

	ended             []file.Session
	queued, delivered uint64
	progress          sync.Cond // on delivered
	wake              chan struct{}
}

func newSessionTable(mu *sync.Mutex, limit int, options Options) *sessionTable {
	t := &sessionTable{
		mu: mu, now: options.Now, deliver: options.Sessions, limit: limit,
		byID: map[file.ID]*session{}, wake: make(chan struct{}, 1),
		uses: useTable{deliver: options.Uses, limit: limit},
	}
	t.progress.L = mu
	if t.now == nil {
		t.now = time.Now
	}
	return t
}

// touch returns the session that a request made now belongs to.
func (t *sessionTable) touch(id file.ID, size int64) *session {
	now := t.now()
	t.endQuiet(now)
	s := t.byID[id]
	if s != nil && now.Sub(s.Start) >= maxAge {
		t.end(s, t.limit)
		s = nil
	}
	if s == nil {
		s = t.begin(id, now)
	} else {
		t.ages.remove(&s.age)
	}
	t.ages.pushNewest(&s.age)
	s.End, s.Size = now, size
	return s
}

func (t *sessionTable) begin(id file.ID, now time.Time) *session {
	if t.ages.len >= t.limit {
		t.end(t.ages.oldest.item, t.limit)
	}
	if t.ages.len == 0 && t.deliver != nil {
		signal(t.wake) // to start the timer
	}
	s := &session{Session: file.Session{File: id, Start: now}}
	s.age.item, t.byID[id] = s, s
	return s
}

// noteOperation counts an operation that is about to be recorded.
func (t *sessionTable) noteOperation(op *operation) {
	if t.deliver == nil {
		return
	}
	for i := range op.changes {
		change := &op.changes[i]
		target := op.target(change.File)
		oldSize, size := target.entry.info.Size, target.after.info.Size
		switch change.Kind {
		case file.Create:
			t.touch(change.File, size).Created = true
		case file.Delete:
			// Even a file that was not in use has a history to forget.
			s := t.touch(change.File, oldSize)
			s.Deleted = true
			t.end(s, t.limit)
		case file.Write:
			// A write beside a punch only clears the edge of the hole.
			if !target.punches && !change.Span.Empty() {
				t.noteWrite(t.touch(change.File, size), change.Span, oldSize)
			}
		case file.Resize:
			if s := t.byID[change.File]; s != nil {
				s.Size = size
			}
		}
	}
}

// end closes a session, and queues it unless room sessions are waiting already.
func (t *sessionTable) end(s *session, room int) {
	t.ages.remove(&s.age)
	delete(t.byID, s.File)
	used := s.Read.Requests+s.Write.Requests > 0 || s.Deleted && !s.Created
	if used && t.deliver != nil && len(t.ended) < room {
		t.ended = append(t.ended, s.Session)
		t.queued++
		signal(t.wake)
	}
}

func (t *sessionTable) endQuiet(now time.Time) {
	for t.ages.len > 0 && now.Sub(t.ages.oldest.item.End) >= idleTimeout {
		t.end(t.ages.oldest.item, t.limit)
	}
}

func (t *sessionTable) endAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for room := len(t.ended) + t.ages.len; t.ages.len > 0; {
		t.end(t.ages.oldest.item, room)
	}
	if len(t.uses.list) > 0 {
		t.queued++ // they go with the next delivery
		signal(t.wake)
	}
	for goal := t.queued; t.delivered < goal; {
		t.progress.Wait()
	}
}

func (t *sessionTable) deliverLoop(quit <-chan struct{}) {
	timer := time.NewTimer(deliveryInterval)
	defer timer.Stop()
	for {
		timer.Stop()
		anyOpen := t.deliverEnded()
		if anyOpen {
			timer.Reset(deliveryInterval)
		}
		select {
		case <-quit:
			return
		case <-t.wake:
		case <-timer.C:
		}
	}
}

// deliverEnded empties the queues, and reports whether any session is open.
func (t *sessionTable) deliverEnded() bool {
	t.mu.Lock()
	if t.ages.len > 0 {
		t.endQuiet(t.now())
	}
	ended, uses, queued := t.ended, t.uses.take(), t.queued
	t.ended = nil
	t.mu.Unlock()
	if len(uses) > 0 {
		t.uses.deliver(uses)
	}
	for _, s := range ended {
		t.deliver(s)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.delivered = queued
	t.progress.Broadcast()
	return t.ages.len > 0
}
