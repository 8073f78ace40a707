package object

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// The pauses after failed rounds double, from the first to the longest.
	firstRetry, slowestRetry = time.Second, 5 * time.Minute
	// maxGarbage bounds the names that a collector remembers. A later sweep finds the rest.
	maxGarbage = 100_000
)

// garbage holds the lengths of objects by name. A length is zero if it is not known.
type garbage map[string]int64

// collector deletes objects in the background, in rounds. What a round fails to delete
// stays on its list, and the next round comes after a pause.
type collector struct {
	store Store
	// prepare runs before each round, and returns the old heads. If it fails, nothing is deleted.
	prepare func() (heads []string, err error)

	mu        sync.Mutex
	packs     garbage
	heads     int           // the old ones that the last round left
	forgotten bool          // packs has overflowed since the last sweep began
	failure   error         // of the last round that got as far as deleting
	due       bool          // another round is to run
	idle      chan struct{} // closed when the goroutine ends; nil if there is none
	pause     time.Duration
	retry     *time.Timer // set during a pause
	stopped   bool
}

// discard has a round run soon, with some packs among others.
func (j *collector) discard(packs garbage) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.packs == nil {
		j.packs = garbage{}
	}
	for name, length := range packs {
		known, listed := j.packs[name]
		if listed || len(j.packs) < maxGarbage {
			j.packs[name] = max(known, length)
		} else {
			j.forgotten = true
		}
	}
	j.due = true
	j.start()
}

// hurry ends a pause.
func (j *collector) hurry() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.retry != nil {
		j.retry.Stop()
		j.retry = nil
		j.start()
	}
}

// start runs the rounds that are due, unless it is time to pause. The caller holds j.mu.
func (j *collector) start() {
	if j.idle == nil && j.retry == nil && !j.stopped {
		j.idle = make(chan struct{})
		go j.work()
	}
}

func (j *collector) work() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for j.due && j.retry == nil {
		j.due = false
		// The order is random, so that objects which cannot be deleted never keep others waiting for good.
		names := slices.Collect(maps.Keys(j.packs))
		j.mu.Unlock()
		err := j.round(names)
		j.mu.Lock()
		j.planNextRound(err)
	}
	close(j.idle)
	j.idle = nil
}

func (j *collector) round(packs []string) error {
	heads, err := j.prepare()
	if err != nil {
		return err
	}
	deleted, err := deleteWhatever(j.store, append(packs, heads...))
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, name := range deleted {
		delete(j.packs, name)
	}
	j.heads, j.failure = len(without(heads, deleted)), err
	return err
}

// planNextRound begins a pause after a round that has failed. The caller holds j.mu.
func (j *collector) planNextRound(err error) {
	if err == nil {
		j.pause = 0
		return
	}
	j.due = true
	j.pause = min(max(2*j.pause, firstRetry), slowestRetry)
	j.retry = time.AfterFunc(j.pause, j.hurry)
}

// deleteWhatever goes on past the objects that a store keeps, for as long as it deletes others.
func deleteWhatever(store Store, names []string) (deleted []string, err error) {
	for batch := range slices.Chunk(names, MaxDelete) {
		gone := batch
		failure := store.Delete(batch)
		if failure != nil {
			gone, err = nil, failure
			if partial, ok := errors.AsType[PartialDeleteError](failure); ok {
				gone = without(batch, partial.Kept())
			}
		}
		if len(gone) == 0 {
			break
		}
		deleted = append(deleted, gone...)
	}
	return deleted, err
}

// without returns the names that are not among others.
func without(names, others []string) []string {
	drop := make(map[string]bool, len(others))
	for _, name := range others {
		drop[name] = true
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return drop[name] })
}

// wait returns once no round is under way, or ctx has ended.
func (j *collector) wait(ctx context.Context) {
	j.mu.Lock()
	idle := j.idle
	j.mu.Unlock()
	if idle == nil {
		return
	}
	select {
	case <-idle:
	case <-ctx.Done():
	}
}

// stop lets the rounds that are under way finish, and begins no more.
func (j *collector) stop() {
	j.mu.Lock()
	j.stopped = true
	j.mu.Unlock()
	j.wait(context.Background())
	j.hurry() // only stops the timer
}

// needsSweep reports, once, that the collector has forgotten names and has room for them again.
func (j *collector) needsSweep() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	needed := j.forgotten && len(j.packs) == 0
	j.forgotten = j.forgotten && !needed
	return needed
}

// backlog returns what has piled up, and whether all that was discarded has been tried.
func (j *collector) backlog() (b Backlog, tried bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure == nil {
		return Backlog{}, j.idle == nil && !j.due
	}
	b = Backlog{Objects: len(j.packs) + j.heads, Cause: j.failure}
	for _, length := range j.packs {
		b.Bytes += length
	}
	return b, true
}
