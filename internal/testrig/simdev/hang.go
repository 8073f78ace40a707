package simdev

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"time"

	"loris/file"
	"loris/internal/lib/watchdog"
)

// sickness is how a disk is slow to answer. It affects only [Watched] handles.
type sickness struct {
	mu        sync.Mutex
	answering chan struct{} // closed when a hang ends; nil unless it hangs
	held      int           // requests that wait for that
	delay     time.Duration
	pulled    bool
}

// Hang holds every request from now on, until release is called.
func (d *Disk) Hang() (release func()) {
	answering := make(chan struct{})
	d.sickness.change(func(s *sickness) { s.answering = answering })
	return sync.OnceFunc(func() {
		d.sickness.change(func(s *sickness) { s.answering = nil })
		close(answering)
	})
}

// Held returns the number of requests that a hang is holding.
func (d *Disk) Held() int {
	d.sickness.mu.Lock()
	defer d.sickness.mu.Unlock()
	return d.sickness.held
}

// Crawl makes every request take some time longer.
func (d *Disk) Crawl(delay time.Duration) { d.sickness.change(func(s *sickness) { s.delay = delay }) }

// Pull makes the disk look unplugged, or plugged in again.
func (d *Disk) Pull(out bool) {
	d.SetFaults(Faults{Dead: out})
	d.sickness.change(func(s *sickness) { s.pulled = out })
}

func (s *sickness) change(edit func(*sickness)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit(s)
}

func (s *sickness) absent() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pulled {
		return errors.New("it has been unplugged")
	}
	return nil
}

// hold waits for as long as the disk takes over a request.
func (s *sickness) hold() {
	s.mu.Lock()
	answering, delay := s.answering, s.delay
	s.mu.Unlock()
	if answering != nil {
		s.change(func(s *sickness) { s.held++ })
		<-answering
		s.change(func(s *sickness) { s.held-- })
	}
	time.Sleep(delay)
}

// Watched is a handle whose requests have deadlines, as those of a real device do. A write
// that was abandoned still lands when the disk answers.
type Watched struct {
	*Handle
	dog *watchdog.Watchdog
}

// OpenWatched is [Disk.Open] for a disk that may hang, crawl or be pulled.
func (d *Disk) OpenWatched() *Watched { return &Watched{d.Open(), watchdog.New(d.sickness.absent)} }

// Watchdog implements [watchdog.Holder].
func (w *Watched) Watchdog() *watchdog.Watchdog { return w.dog }

func (w *Watched) do(request func() error) error {
	err := w.dog.Do(func() error {
		w.disk.sickness.hold()
		return request()
	})
	if err != nil && !errors.Is(err, file.ErrIO) {
		return fmt.Errorf("simulated disk: %w: %w", file.ErrIO, err)
	}
	return err
}

func copyOf(blocks [][]byte) [][]byte { return file.Split(bytes.Join(blocks, nil)) }

// Read is [Handle.Read] with a deadline.
func (w *Watched) Read(at file.Block, blocks [][]byte) error {
	own := copyOf(blocks)
	if err := w.do(func() error { return w.Handle.Read(at, own) }); err != nil {
		return err
	}
	for i := range blocks {
		copy(blocks[i], own[i])
	}
	return nil
}

// Write is [Handle.Write] with a deadline.
func (w *Watched) Write(at file.Block, blocks [][]byte) error {
	own := copyOf(blocks)
	return w.do(func() error { return w.Handle.Write(at, own) })
}

// WriteThrough is [Handle.WriteThrough] with a deadline.
func (w *Watched) WriteThrough(at file.Block, blocks [][]byte) error {
	own := copyOf(blocks)
	return w.do(func() error { return w.Handle.WriteThrough(at, own) })
}

// Discard is [Handle.Discard] with a deadline.
func (w *Watched) Discard(span file.Span) error {
	return w.do(func() error { return w.Handle.Discard(span) })
}

// Flush is [Handle.Flush] with a deadline.
func (w *Watched) Flush() error { return w.do(w.Handle.Flush) }

// Close refuses new requests, and leaves those under way to land.
func (w *Watched) Close() error {
	w.dog.Abandon(errors.New("closed"))
	return nil
}
