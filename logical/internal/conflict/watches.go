package conflict

import (
	"slices"
	"sync"

	"loris/logical/internal/chunk"
)

// Watches tells whoever copies a chunk that it changed during the copy.
type Watches struct {
	mu      sync.Mutex
	byChunk map[chunk.ID][]*Watch
}

// Watch notices the changes to one chunk.
type Watch struct {
	watches *Watches
	id      chunk.ID
	changed bool // guarded by the watches
}

// Start begins a watch.
func (w *Watches) Start(id chunk.ID) *Watch {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byChunk == nil {
		w.byChunk = map[chunk.ID][]*Watch{}
	}
	watch := &Watch{watches: w, id: id}
	w.byChunk[id] = append(w.byChunk[id], watch)
	return watch
}

// Alert says that a chunk has changed.
func (w *Watches) Alert(id chunk.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, watch := range w.byChunk[id] {
		watch.changed = true
	}
}

// Stop ends the watch, and reports whether the chunk changed during it. It may be
// called again.
func (watch *Watch) Stop() (changed bool) {
	w := watch.watches
	w.mu.Lock()
	defer w.mu.Unlock()
	others := slices.DeleteFunc(w.byChunk[watch.id], func(other *Watch) bool { return other == watch })
	if len(others) == 0 {
		delete(w.byChunk, watch.id)
	} else {
		w.byChunk[watch.id] = others
	}
	return watch.changed
}
