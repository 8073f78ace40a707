package core

import (
	"sync"
	"sync/atomic"
)

// gate makes a change of several extents look like one step to readers, who
// would otherwise take the moment between two entries for a hole.
type gate struct {
	version atomic.Uint64 // odd during an edit, and for good after one has failed
	mu      sync.RWMutex
	torn    owner // whose edit failed
	failure error
}

const fileGates = 64

// gates are shared out among files. The shared file has the last to itself.
type gates [fileGates + 1]gate

func (g *gates) of(o owner) *gate {
	if o.shared {
		return &g[fileGates]
	}
	return &g[(uint64(o.id.Number)+uint64(o.id.Volume))%fileGates]
}

// edit runs a change of an owner's extents.
func (g *gates) edit(o owner, change func() error) error {
	gate := g.of(o)
	gate.mu.Lock()
	defer gate.mu.Unlock()
	gate.version.Add(1)
	if err := change(); err != nil {
		gate.torn, gate.failure = o, err
		return err
	}
	gate.version.Add(1)
	return nil
}

// view runs look, and again under the lock if an edit came between. The first
// run has brought the pages into memory by then.
func (g *gates) view(o owner, look func() error) error {
	gate := g.of(o)
	before := gate.version.Load()
	if err := look(); before%2 == 0 && gate.version.Load() == before {
		return err
	}
	gate.mu.RLock()
	defer gate.mu.RUnlock()
	if gate.failure != nil && gate.torn == o {
		return gate.failure
	}
	return look()
}

// version returns a number that changes whenever the blocks of a file may move.
func (g *gates) version(o owner) uint64 {
	return g.of(o).version.Load() + g.of(sharedFile()).version.Load()
}
