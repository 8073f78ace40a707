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
	// torn are chunks whose rows do not fit their placements until whole is closed.
	torn  map[chunk.ID]bool
	whole chan struct{}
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
	watch := &Watch{watches: w, id: id, changed: w.torn[id]}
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

// Tear says that a chunk's rows are about to be overwritten, long before its placement
// follows. Until Untear, every watch finds the chunk changed.
func (w *Watches) Tear(id chunk.ID) {
	w.mu.Lock()
	if w.torn == nil {
		w.torn, w.whole = map[chunk.ID]bool{}, make(chan struct{})
	}
	w.torn[id] = true
	w.mu.Unlock()
	w.Alert(id)
}

// Untear says that all torn chunks fit their placements again.
func (w *Watches) Untear() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.torn != nil {
		close(w.whole)
		w.torn = nil
	}
}

// Torn returns nil, or if a chunk is torn, a channel that is closed once it is whole.
func (w *Watches) Torn(id chunk.ID) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.torn[id] {
		return nil
	}
	return w.whole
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
