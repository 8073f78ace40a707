package learn

import (
	"sync"

	"loris/file"
)

// Both bounds are more than a cache of the default size delivers at once.
const maxSessions, maxUses = 1 << 16, 1 << 16

// inbox queues what the cache has reported. What does not fit is lost.
type inbox struct {
	arrived chan struct{} // receives a value when there is something to learn

	mu       sync.Mutex
	sessions []file.Session
	uses     []file.Use
}

func (in *inbox) addSession(s file.Session) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.sessions) == maxSessions {
		return
	}
	in.sessions = append(in.sessions, s)
	if n := len(in.sessions); n == 1 || n >= batchSize {
		in.notify()
	}
}

func (in *inbox) addUses(uses []file.Use) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.uses = append(in.uses, uses[:min(len(uses), maxUses-len(in.uses))]...)
	in.notify()
}

func (in *inbox) notify() {
	select {
	case in.arrived <- struct{}{}:
	default:
	}
}

func (in *inbox) hasFullBatch() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.sessions) >= batchSize
}

func (in *inbox) takeSessions() []file.Session {
	in.mu.Lock()
	defer in.mu.Unlock()
	sessions := in.sessions
	in.sessions = nil
	return sessions
}

func (in *inbox) takeUses() []file.Use {
	in.mu.Lock()
	defer in.mu.Unlock()
	uses := in.uses
	in.uses = nil
	return uses
}
