package simdev

import (
	"fmt"

	"loris/file"
)

// Handle is an open disk. It has the methods of a physical device.
type Handle struct {
	disk        *Disk
	boot        int
	closed      bool
	flushFailed bool
}

// Open returns a handle that works until it is closed or the power fails.
func (d *Disk) Open() *Handle {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return &Handle{disk: d, boot: d.power.boots}
}

func failure(cause string) error { return fmt.Errorf("simulated disk: %s: %w", cause, file.ErrIO) }

// Size returns the number of blocks.
func (h *Handle) Size() file.Block { return h.disk.size }

// Read fills blocks from block at on.
func (h *Handle) Read(at file.Block, blocks [][]byte) error {
	d := h.disk
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	if err := h.begin(at, blocks); err != nil || len(blocks) == 0 {
		return err
	}
	d.counts.Reads++
	d.counts.BlocksRead += file.Block(len(blocks))
	if d.faults.strikes(d.faults.ReadErrors) {
		return failure("read error")
	}
	for i, block := range blocks {
		b := at + file.Block(i)
		if d.faults.unreadable[b] {
			return failure(fmt.Sprintf("block %d is unreadable", b))
		}
		d.load(b, block)
	}
	return nil
}

// Write puts blocks in the disk's volatile cache.
func (h *Handle) Write(at file.Block, blocks [][]byte) error {
	d, f := h.disk, &h.disk.faults
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	if err := h.begin(at, blocks); err != nil || len(blocks) == 0 {
		return err
	}
	d.counts.Writes++
	d.counts.BlocksWritten += file.Block(len(blocks))
	w := write{at, d.power.pages(blocks)}
	switch {
	case !d.power.step():
		d.accept(w)
		return failure("the power failed during a write")
	case f.strikes(f.WriteErrors):
		d.accept(w.torn(&d.visible, f.rng))
		return failure("write error")
	case f.strikes(f.DroppedWrites):
		return nil
	case f.strikes(f.TornWrites):
		w = w.torn(&d.visible, f.rng)
	case f.strikes(f.MisdirectedWrites):
		w = d.misdirect(w)
	}
	d.accept(w)
	for i := range w.pages {
		delete(f.unreadable, w.at+file.Block(i))
	}
	return nil
}

// Discard is like a write of zeros or, every second time, of junk.
func (h *Handle) Discard(span file.Span) error {
	d := h.disk
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	if err := h.alive(); err != nil {
		return err
	}
	if span.Start < 0 || span.End > d.size {
		return failure(fmt.Sprintf("%d blocks at %d lie outside its %d", span.Len(), span.Start, d.size))
	}
	d.counts.Discards++
	if d.faults.RefusedDiscards {
		return failure("discards are refused")
	}
	d.counts.BlocksDiscarded += span.Len()
	d.discard(span, [...]*page{d.power.blank, d.power.junk}[d.counts.Discards%2])
	if !d.power.step() {
		return failure("the power failed during a discard")
	}
	return nil
}

// Flush makes the disk's volatile cache durable.
func (h *Handle) Flush() error { return h.persist(h.disk.flush) }

// WriteThrough makes one write durable, and leaves the others in the cache. It counts
// as a write and a flush.
func (h *Handle) WriteThrough(at file.Block, blocks [][]byte) error {
	if err := h.Write(at, blocks); err != nil {
		return err
	}
	return h.persist(func() {
		for block := at; block < at+file.Block(len(blocks)); block++ {
			if contents := h.disk.visible.get(block); contents != nil {
				h.disk.store(block, contents)
			}
		}
	})
}

func (h *Handle) persist(flush func()) error {
	d := h.disk
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	if err := h.alive(); err != nil {
		h.flushFailed = true
		return err
	}
	d.counts.Flushes++
	switch {
	case !d.power.step():
		return failure("the power failed during a flush")
	case h.flushFailed:
		return failure("an earlier flush failed")
	case d.faults.strikes(d.faults.FailedFlushes):
		h.flushFailed = true
		d.forget()
		return failure("flush failed")
	}
	flush()
	return nil
}

// Close makes later requests fail. What was unflushed stays so.
func (h *Handle) Close() error {
	h.disk.power.mu.Lock()
	defer h.disk.power.mu.Unlock()
	h.closed = true
	return nil
}

func (h *Handle) alive() error {
	switch d := h.disk; {
	case h.closed:
		return failure("closed")
	case d.power.off || h.boot != d.power.boots:
		return failure("the power has failed")
	case d.faults.Dead:
		return failure("dead")
	}
	return nil
}

// begin checks a read or a write, and moves the head over it.
func (h *Handle) begin(at file.Block, blocks [][]byte) error {
	d, n := h.disk, file.Block(len(blocks))
	if err := h.alive(); err != nil || n == 0 {
		return err
	}
	if at < 0 || at > d.size-n {
		return failure(fmt.Sprintf("%d blocks at %d lie outside its %d", n, at, d.size))
	}
	for _, block := range blocks {
		if len(block) != file.BlockSize {
			return failure(fmt.Sprintf("a buffer has %d bytes", len(block)))
		}
	}
	if at != d.head {
		d.counts.Seeks++
	}
	d.head = at + n
	return nil
}

// pages copies blocks.
func (p *Power) pages(blocks [][]byte) []*page {
	pages := make([]*page, len(blocks))
	for i, block := range blocks {
		pages[i] = p.blank
		if *(*page)(block) != *p.blank {
			contents := page(block)
			pages[i] = &contents
		}
	}
	return pages
}
