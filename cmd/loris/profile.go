package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
)

// startProfiles begins profiling if LORIS_PPROF names a folder. It returns what
// ends that, and writes the profiles.
func startProfiles(t *terminal, command string) (finish func()) {
	folder := os.Getenv("LORIS_PPROF")
	if folder == "" {
		return func() {}
	}
	warn := func(err error) {
		if err != nil {
			t.Note(fmt.Sprintf("cannot write profiles: %v: set LORIS_PPROF to a folder that you may write to", err))
		}
	}
	stem := filepath.Join(folder, fmt.Sprintf("%s-%d", strings.ReplaceAll(command, " ", "-"), os.Getpid()))
	_ = os.MkdirAll(folder, 0o700) // if this fails, so does what follows
	// Both are opened now, as a daemon leaves its working folder.
	cpu, cpuErr := os.Create(stem + ".cpu.pprof")
	heap, heapErr := os.Create(stem + ".heap.pprof")
	if err := errors.Join(cpuErr, heapErr); err != nil {
		warn(err)
		return func() {}
	}
	warn(pprof.StartCPUProfile(cpu))
	return func() {
		pprof.StopCPUProfile()
		runtime.GC() // the heap profile is that of the last collection
		warn(cpu.Close())
		warn(pprof.WriteHeapProfile(heap))
		warn(heap.Close())
	}
}
