package cache

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/lane"
)

const (
	defaultSize = 256 << 20
	minSize     = 8 << 20
	// maxRuns bounds the seeks in one drain, and so the time that it takes.
	maxRuns   = 8192
	maxWindow = 8 << 20
)

// What the Go heap holds for each thing, in bytes. These include its place in
// maps and trees, and in the list of changes that a drain builds.
const (
	pageCost    = 208
	entryCost   = 384
	hotAttrCost = 96
	deltaCost   = 1024
	attrCost    = 256
	runCost     = 144
	sessionCost = 1536 // with that of a use
)

// limits shares out the cache's size: three quarters for pages, an eighth for
// entries, and a sixteenth each for batches and sessions.
type limits struct {
	pages      int
	entryBytes int
	sessions   int
	dirty      [lane.Count]load // at which writers wait
	writeBack  [lane.Count]load // of the open batch, at which a drain is asked for
	window     file.Block       // the largest read ahead
	aheadPages int              // being read ahead at once
}

func limitsFor(size int64) (limits, error) {
	if size == 0 {
		size = defaultSize
	}
	if size < minSize {
		return limits{}, fmt.Errorf("%w %d for the cache's size: use at least %dM", file.ErrInvalid, size, minSize>>20)
	}
	n := int(size)
	return limits{
		pages:      n / 4 * 3 / (file.BlockSize + pageCost),
		entryBytes: n / 8,
		sessions:   n / 16 / sessionCost,
		// Each drain of the slow lane ends with a commit of its devices, so those are large.
		dirty: [lane.Count]load{
			lane.Fast: {pages: n / 3 / file.BlockSize, runs: maxRuns, bytes: n / 16},
			lane.Slow: {pages: n / 9 * 4 / file.BlockSize, runs: maxRuns, bytes: n / 64 * 3},
		},
		writeBack: [lane.Count]load{
			lane.Fast: {pages: n / 16 / file.BlockSize, runs: maxRuns / 2, bytes: n / 64},
			lane.Slow: {pages: n / 6 / file.BlockSize, runs: maxRuns / 2, bytes: n / 64},
		},
		window:     file.BlocksFor(min(maxWindow, size/32)),
		aheadPages: n / 8 / file.BlockSize,
	}, nil
}
