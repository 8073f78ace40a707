package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"loris/logical"
)

const (
	// heapBudget is Go's share of the 256 MiB that the daemon may take beside its
	// cache, whose pages lie outside the heap. The program's code and the history's
	// mapped files take the rest.
	heapBudget = 192 << 20
)

// cacheParts is how a mount's cache is divided.
type cacheParts struct{ data, metadata int64 }

// divideCache gives metadata a quarter of what a cache has beyond the usual size, on top of
// what the heap's budget holds for it. The collector needs a quarter of that part.
func divideCache(size int64) cacheParts {
	const usual = 256 << 20
	extra := max(0, size-usual) / 4
	return cacheParts{data: size - extra, metadata: logical.DefaultMetadataCache + extra*3/4}
}

// limitMemory bounds the heap, unless the user has tuned the collector. Collecting
// less often than by default is slower: fresh memory costs more than it saves.
func limitMemory() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		followHeap()
	}
}

// followHeap sets the memory limit, and again after each collection. The tables of
// a large cache are on the heap, and can outgrow the budget; under a fixed limit
// the collector would then never rest.
func followHeap() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetMemoryLimit(memoryLimit(int64(live[0].Value.Uint64())))
	runtime.AddCleanup(new(*byte), func(struct{}) { followHeap() }, struct{}{})
}

func memoryLimit(live int64) int64 {
	const runtimeOwn = 16 << 20 // stacks and the collector's tables
	return max(heapBudget, live+live/3+runtimeOwn)
}
