package core

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"loris/file"
	"loris/physical"
	"loris/physical/internal/space"
)

const (
	// maxRequest is the most blocks that one system call can gather.
	maxRequest = 1024
	// A device that does not seek gets queueDepth requests at a time, once there
	// are manyRequests to make.
	queueDepth   = 8
	manyRequests = 16
)

// disk turns lists of blocks into few, large and ordered requests.
type disk struct {
	device physical.Device
	blocks atomic.Int64 // that the module uses; only Grow changes it
	seeks  bool
}

func (d *disk) size() file.Block { return file.Block(d.blocks.Load()) }

// transfer is blocks in memory and where they lie on the device.
type transfer struct {
	at     space.Addr
	blocks [][]byte
}

func (t transfer) end() space.Addr { return t.at + space.Addr(len(t.blocks)) }

// coalesce sorts transfers, and returns requests that join the adjacent ones.
func coalesce(transfers []transfer) []transfer {
	if len(transfers) == 1 && len(transfers[0].blocks) <= maxRequest {
		return transfers
	}
	slices.SortFunc(transfers, func(a, b transfer) int { return cmp.Compare(a.at, b.at) })
	total := 0
	for _, t := range transfers {
		total += len(t.blocks)
	}
	var requests []transfer
	all := make([][]byte, 0, total)
	for _, t := range transfers {
		for i, block := range t.blocks {
			at, last := t.at+space.Addr(i), len(requests)-1
			if last < 0 || requests[last].end() != at || len(requests[last].blocks) == maxRequest {
				requests, last = append(requests, transfer{at, all[len(all):]}), last+1
			}
			all = append(all, block)
			requests[last].blocks = requests[last].blocks[:len(requests[last].blocks)+1]
		}
	}
	return requests
}

// each makes the requests for some transfers, until one fails.
func (d *disk) each(transfers []transfer, do func(transfer) error) error {
	requests := coalesce(transfers)
	var next atomic.Int64
	work := func() error {
		for i := next.Add(1) - 1; i < int64(len(requests)); i = next.Add(1) - 1 {
			if err := do(requests[i]); err != nil {
				return err
			}
		}
		return nil
	}
	if d.seeks || len(requests) < manyRequests {
		return work()
	}
	var workers errgroup.Group
	for range queueDepth {
		workers.Go(work)
	}
	return workers.Wait()
}

func (d *disk) write(transfers []transfer) error {
	return d.each(transfers, func(t transfer) error { return d.device.Write(file.Block(t.at), t.blocks) })
}

// unreadable holds the error of each block that could not be read.
type unreadable map[space.Addr]error

// read reads all that it can. One bad sector fails a whole request, so it tries
// the blocks of such a request one by one.
func (d *disk) read(transfers []transfer) unreadable { return d.attempt(transfers, true) }

// attempt is read, which without retry takes all blocks of a failed request for unreadable.
func (d *disk) attempt(transfers []transfer, retry bool) (failed unreadable) {
	var mu sync.Mutex
	_ = d.each(transfers, func(t transfer) error {
		err := d.device.Read(file.Block(t.at), t.blocks)
		if err == nil {
			return nil
		}
		for i := range t.blocks {
			if retry && len(t.blocks) > 1 {
				err = d.device.Read(file.Block(t.at)+file.Block(i), t.blocks[i:i+1])
			}
			if err != nil {
				mu.Lock()
				if failed == nil {
					failed = unreadable{}
				}
				failed[t.at+space.Addr(i)] = err
				mu.Unlock()
			}
		}
		return nil
	})
	return failed
}
