package filetest

import (
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"

	"loris/file"
)

// rewrite returns an operation that marks a file's first n blocks, and an
// attribute, with a round's number.
func rewrite(id file.ID, n file.Block, round stamp) []file.Change {
	blocks := buffers(n)
	for _, block := range blocks {
		round.fill(block)
	}
	return []file.Change{file.WriteBlocks(id, 0, blocks), setAttr(id, "round", strconv.Itoa(int(round)))}
}

// readRound checks that each part of a file that is being rewritten is whole,
// and no older than the given round.
func readRound(store file.Store, id file.ID, n file.Block, oldest stamp) error {
	blocks := buffers(n)
	if err := store.Read(id, 0, blocks, file.Requested); err != nil {
		return err
	}
	for i, block := range blocks {
		if s := stampOf(block); s < oldest || !s.matches(block) {
			return fmt.Errorf("block %d, of round %d, is torn or older than round %d", i, s, oldest)
		}
	}
	value, err := store.GetAttr(id, "round")
	if err != nil {
		return err
	}
	if round, _ := strconv.Atoi(string(value)); stamp(round) < oldest {
		return fmt.Errorf("attribute %q is older than round %d", value, oldest)
	}
	info, err := store.Stat(id)
	if err == nil && info.Blocks != n {
		return fmt.Errorf("the file has %d blocks, want %d", info.Blocks, n)
	}
	return err
}

func concurrentReaders(h *harness) {
	const blocks, rounds = 8, 150
	a := h.id(0)
	h.apply(create(a))
	h.apply(rewrite(a, blocks, 1)...)
	h.reopen()
	var done atomic.Uint64
	var stop atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop.Store(true)
	done.Store(1)
	for range 3 {
		readers.Go(func() {
			for !stop.Load() {
				if err := readRound(h.Store, a, blocks, stamp(done.Load())); err != nil {
					h.t.Errorf("reading during writes: %v", err)
					return
				}
				runtime.Gosched()
			}
		})
	}
	for round := stamp(2); round <= rounds; round++ {
		h.apply(rewrite(a, blocks, round)...)
		done.Store(uint64(round))
		runtime.Gosched()
	}
}

func concurrentWriters(h *harness) {
	const files, blocks, rounds = 4, 4, 50
	for n := range files {
		h.apply(create(h.id(n)))
	}
	var writers sync.WaitGroup
	for n := range files {
		id := h.id(n)
		writers.Go(func() {
			for round := stamp(1); round <= rounds; round++ {
				err := h.Store.Apply(rewrite(id, blocks, round))
				if err == nil {
					err = readRound(h.Store, id, blocks, round)
				}
				if err != nil {
					h.t.Errorf("file %v, beside other writers: %v", id, err)
					return
				}
			}
		})
		for _, c := range rewrite(id, blocks, rounds) {
			h.model.apply(c)
		}
	}
	writers.Wait()
}
