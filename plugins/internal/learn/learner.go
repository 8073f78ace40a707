package learn

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"loris/file"
	"loris/plugins/internal/config"
	"loris/plugins/internal/history"
	"loris/plugins/internal/stats"
	"loris/plugins/internal/value"
	"loris/plugins/internal/view"
)

// batchSize is how many sessions are learnt from without waiting for the next save.
const batchSize = 2048

// Backlog is told of the units that may deserve a move. Its methods must not wait.
type Backlog interface {
	// Missed is given a unit that is in use, and was just used on a slow device.
	Missed(value.Unit)
	// Add is given the first units of files whose sessions have ended.
	Add(...value.Key)
	// NoteActivity is called for everything that the cache reports.
	NoteActivity()
}

// Deps are the parts that a learner relies on.
type Deps struct {
	Pool    *view.Pool
	Config  *config.Store
	History *history.Store
	Stats   *stats.Stats
	Backlog Backlog
	Now     func() time.Time
	Log     *slog.Logger
}

// Learner is safe for concurrent use.
type Learner struct {
	Deps
	inbox    inbox
	learning sync.Mutex
	misses   int64 // as the pool had counted them when uses were last learnt from
}

// New returns a learner. Someone must call its [Learner.Run].
func New(deps Deps) *Learner {
	return &Learner{Deps: deps, misses: deps.Pool.FlashDemand().Misses, inbox: inbox{arrived: make(chan struct{}, 1)}}
}

// Observe queues a session that has ended. It does no I/O and waits for none.
func (l *Learner) Observe(s file.Session) {
	if s.End.IsZero() {
		s.End = l.Now()
	}
	if s.Start.IsZero() {
		s.Start = s.End
	}
	l.inbox.addSession(s)
	l.Backlog.NoteActivity()
}

// ObserveUses queues some uses. It does no I/O and waits for none.
func (l *Learner) ObserveUses(uses []file.Use) {
	l.inbox.addUses(uses)
	l.Backlog.NoteActivity()
}

// Run learns from what arrives, and saves the history and the statistics a while after
// each change, until the context ends. It has no timer while nothing is unsaved.
func (l *Learner) Run(ctx context.Context) {
	var saveDue <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.Stats.Changes():
		case <-l.inbox.arrived:
			l.LearnUses()
			if l.inbox.hasFullBatch() {
				l.LearnAll()
			}
		case <-saveDue:
			saveDue = nil
			l.LearnAll()
			l.History.Save()
			clean := l.Stats.SaveIfDue()
			if clean {
				continue
			}
		}
		if saveDue == nil {
			saveDue = time.After(stats.SaveAfter)
		}
	}
}

// LearnUses takes the queued uses into the model. It does not open the history.
func (l *Learner) LearnUses() {
	l.learning.Lock()
	defer l.learning.Unlock()
	l.learnUses()
}

// LearnAll takes the queued uses into the model, and the queued sessions into the history.
func (l *Learner) LearnAll() {
	l.learning.Lock()
	defer l.learning.Unlock()
	volumes := l.Pool.Volumes()
	sessions := slices.DeleteFunc(l.inbox.takeSessions(), func(s file.Session) bool { return !slices.Contains(volumes, s.File.Volume) })
	l.Stats.Ended(sessions)
	l.learnUses() // they came before the sessions ended
	for batch := range slices.Chunk(sessions, batchSize) {
		l.learnSessions(batch)
	}
}

// ForgetIfGone drops what is known of some files, if the pool does not have them. A
// read-only pool's newest files are only in its intent log, so there it drops nothing.
func (l *Learner) ForgetIfGone(ids ...file.ID) {
	if l.Config.ReadOnly() {
		return
	}
	// A file that was still in the cache reaches the pool when its type is stored, which
	// happens under this lock.
	l.learning.Lock()
	defer l.learning.Unlock()
	l.forget(slices.DeleteFunc(ids, func(id file.ID) bool {
		_, err := l.Pool.Stat(id)
		return !errors.Is(err, file.ErrNotFound)
	}))
}

func (l *Learner) forget(ids []file.ID) {
	l.History.Forget(ids...)
	for _, id := range ids {
		l.Stats.Model().Forget(id)
	}
}
