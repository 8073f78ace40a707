package core

import (
	"sync"
	"sync/atomic"

	"loris/file"
)

// gate makes a change of several extents look like one step to readers, who
// would otherwise take the moment between two entries for a hole.
type gate struct {
	version atomic.Uint64 // odd during an edit, and for good after one has failed
	mu      sync.RWMutex
	torn    file.ID // whose edit failed
	failure error
}

// gates are shared out among files.
type gates [64]gate

func (g *gates) of(id file.ID) *gate {
	return &g[(uint64(id.Number)+uint64(id.Volume))%uint64(len(g))]
}

// edit runs a change of a file's extents.
func (g *gates) edit(id file.ID, change func() error) error {
	gate := g.of(id)
	gate.mu.Lock()
	defer gate.mu.Unlock()
	gate.version.Add(1)
	if err := change(); err != nil {
		gate.torn, gate.failure = id, err
		return err
	}
	gate.version.Add(1)
	return nil
}

// view runs look, and again under the lock if an edit came between. The first
// run has brought the pages into memory by then.
func (g *gates) view(id file.ID, look func() error) error {
	gate := g.of(id)
	before := gate.version.Load()
	if err := look(); before%2 == 0 && gate.version.Load() == before {
		return err
	}
	gate.mu.RLock()
	defer gate.mu.RUnlock()
	if gate.failure != nil && gate.torn == id {
		return gate.failure
	}
	return look()
}

// version returns a number that changes whenever the blocks of a file may move.
func (g *gates) version(id file.ID) uint64 { return g.of(id).version.Load() }
