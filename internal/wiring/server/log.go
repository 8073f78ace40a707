package server

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"loris/file"
	"loris/internal/lib/printable"
)

// newLog returns a daemon's log, which has one line of keys and values for each event.
func newLog(w io.Writer) *slog.Logger { return slog.New(slog.NewTextHandler(printable.Lines(w), nil)) }

const (
	// A program that retries a failing read must not flood the log. Past this many
	// events about files in a period, they are only counted.
	maxFileEvents = 100
	eventPeriod   = time.Minute
)

// fileLog adds a path to each event whose "file" is a [file.ID]. A layer may log
// under a lock that finding the path needs, so that is done in the background.
type fileLog struct {
	plain   *slog.Logger
	waiting chan fileEvent
	naming  sync.WaitGroup

	mu       sync.Mutex
	open     bool // paths can be found
	period   time.Time
	admitted int
	dropped  int
}

type fileEvent struct {
	handler slog.Handler
	record  slog.Record
	file    file.ID
}

func (e fileEvent) emit() { _ = e.handler.Handle(context.Background(), e.record) } // there is nowhere to complain

func newFileLog(plain *slog.Logger) (*fileLog, *slog.Logger) {
	l := &fileLog{plain: plain, waiting: make(chan fileEvent, maxFileEvents)}
	return l, slog.New(fileHandler{plain.Handler(), l})
}

// start has paths added from now on, until stop.
func (l *fileLog) start(pathOf func(file.ID) string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open = true
	l.naming.Go(func() {
		for e := range l.waiting {
			if path := pathOf(e.file); path != "" {
				e.record.AddAttrs(slog.String("path", path))
			}
			e.emit()
		}
	})
}

// stop returns once all events are logged.
func (l *fileLog) stop() {
	l.mu.Lock()
	l.open = false
	close(l.waiting)
	l.logDropped()
	l.mu.Unlock()
	l.naming.Wait()
}

func (l *fileLog) logDropped() {
	if l.dropped > 0 {
		l.plain.Warn("too many events about files to log them all", "omitted", l.dropped)
		l.dropped = 0
	}
}

func (l *fileLog) add(e fileEvent) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if e.record.Time.Sub(l.period) > eventPeriod {
		l.logDropped()
		l.period, l.admitted = e.record.Time, 0
	}
	l.admitted++
	if l.admitted > maxFileEvents {
		l.dropped++
	} else if l.open && len(l.waiting) < cap(l.waiting) {
		l.waiting <- e
	} else {
		e.emit()
	}
}

type fileHandler struct {
	slog.Handler
	log *fileLog
}

func (h fileHandler) Handle(ctx context.Context, r slog.Record) error {
	for a := range r.Attrs {
		if id, ok := a.Value.Any().(file.ID); ok && a.Key == "file" {
			h.log.add(fileEvent{h.Handler, r.Clone(), id})
			return nil
		}
	}
	return h.Handler.Handle(ctx, r)
}

func (h fileHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return fileHandler{h.Handler.WithAttrs(attrs), h.log}
}

func (h fileHandler) WithGroup(name string) slog.Handler {
	return fileHandler{h.Handler.WithGroup(name), h.log}
}
