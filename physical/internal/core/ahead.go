package core

import (
	"slices"
	"sync"

	"loris/file"
	"loris/physical/internal/space"
)

const (
	// A window of narrowWindow blocks adds a fifth to the cost of a seek. Reads
	// that keep to one neighbourhood get wide ones.
	narrowWindow = 64
	wideWindow   = 512
	maxWindows   = 3
)

// readAhead keeps the blocks around the pages that were last read from a disk.
// Nothing tells it of writes: a page in a window counts only if its checksum
// matches.
type readAhead struct {
	mu      sync.Mutex
	windows []window // the most recently used first
}

type window struct {
	space.Run
	bytes []byte
}

func (w window) page(at space.Addr, page []byte, matches func() bool) bool {
	if !w.Contains(at) || !w.Contains(at+1) {
		return false
	}
	copy(page, w.bytes[(at-w.Start)*file.BlockSize:])
	return matches()
}

// read fills page with the one at an address, and reports whether it then matches.
func (r *readAhead) read(d *disk, at space.Addr, page []byte, matches func() bool) bool {
	found, near := r.search(at, page, matches)
	if found {
		return true
	}
	size := space.Addr(narrowWindow)
	if near {
		size = wideWindow
	}
	// A commit writes a branch after its children, so both directions matter.
	start := at - at%size
	w := window{Run: space.Run{Start: start, End: min(max(start+size, at+pageBlocks), space.Addr(d.size()))}}
	w.bytes = make([]byte, w.Len().Bytes())
	if d.device.Read(file.Block(w.Start), file.Split(w.bytes)) != nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.windows = slices.Insert(r.windows[:min(len(r.windows), maxWindows-1)], 0, w)
	return w.page(at, page, matches)
}

// search looks for a page in the windows, and for a window near it.
func (r *readAhead) search(at space.Addr, page []byte, matches func() bool) (found, near bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, w := range r.windows {
		if w.page(at, page, matches) {
			copy(r.windows[1:], r.windows[:i])
			r.windows[0] = w
			return true, true
		}
		near = near || w.Start-wideWindow <= at && at < w.End+wideWindow
	}
	// The first page to be read is the root, and its children lie around it.
	return false, near || len(r.windows) == 0
}
