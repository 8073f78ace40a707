package server

import (
	"sync"

	"loris/file"
	"loris/plugins"
)

// sessionFeed passes what the cache has seen of files' use to tiering. The cache
// opens before the engine and closes after it, and what it reports then is dropped.
type sessionFeed struct {
	mu     sync.Mutex
	engine *plugins.Engine // nil while reports are dropped
}

// connect sends later reports to an engine, or drops them if that is nil.
func (f *sessionFeed) connect(engine *plugins.Engine) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.engine = engine
}

func (f *sessionFeed) observe(session file.Session) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.engine != nil {
		f.engine.Observe(session)
	}
}

func (f *sessionFeed) observeUses(uses []file.Use) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.engine != nil {
		f.engine.ObserveUses(uses)
	}
}
