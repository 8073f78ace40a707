package control

import (
	"encoding/gob"
	"errors"
	"io"
	"sync"
	"time"
)

var (
	// ErrNoDaemon means that no daemon took the request, so it may be tried again.
	// A handler that returns it sends the client away in the same manner.
	ErrNoDaemon = errors.New("no daemon is serving the pool")
	// ErrForbidden means that the caller may not use the socket.
	ErrForbidden = errors.New("only the pool's owner and root may use its socket")
	// ErrCutOff means that the daemon ended in the middle of the work.
	ErrCutOff = errors.New("the daemon ended without an answer")
)

// MisuseError is an error in how a command was written.
type MisuseError struct{ Err error }

func (e MisuseError) Error() string { return e.Err.Error() }
func (e MisuseError) Unwrap() error { return e.Err }

// Watcher follows some work. Its methods may be called concurrently.
type Watcher interface {
	// Progress says how many bytes are done.
	Progress(done, total int64)
	// Note passes on something that the user should know.
	Note(text string)
}

type kind uint8

const (
	accepted kind = iota + 1
	progressed
	noted
	succeeded
	failed
	misused
	declined
	forbidden
)

// frame is one message of the daemon's.
type frame struct {
	Kind        kind
	Done, Total int64
	Text        string
}

const (
	reportEvery = 100 * time.Millisecond
	maxNotes    = 1000 // that wait to be sent
)

// Reporter is a [Watcher] that tells another process, which calls [Follow].
type Reporter struct {
	out     *gob.Encoder
	stop    chan struct{}
	sending sync.WaitGroup

	mu       sync.Mutex
	notes    []frame
	progress frame // zero once it is sent
}

// NewReporter starts reporting to w. End it with [Reporter.Finish].
func NewReporter(w io.Writer) *Reporter {
	r := &Reporter{out: gob.NewEncoder(w), stop: make(chan struct{})}
	r.send(frame{Kind: accepted})
	r.sending.Go(func() {
		for {
			select {
			case <-time.After(reportEvery):
				r.flush()
			case <-r.stop:
				return
			}
		}
	})
	return r
}

// Progress implements [Watcher].
func (r *Reporter) Progress(done, total int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress = frame{Kind: progressed, Done: done, Total: total}
}

// Note implements [Watcher].
func (r *Reporter) Note(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.notes) < maxNotes {
		r.notes = append(r.notes, frame{Kind: noted, Text: text})
	}
}

// send ignores failure: it means that nobody is listening any more.
func (r *Reporter) send(f frame) { _ = r.out.Encode(f) }

func (r *Reporter) flush() {
	r.mu.Lock()
	frames := r.notes
	if r.progress.Kind != 0 {
		frames = append(frames, r.progress)
	}
	r.notes, r.progress = nil, frame{}
	r.mu.Unlock()
	for _, f := range frames {
		r.send(f)
	}
}

// Finish sends what is left, and the outcome.
func (r *Reporter) Finish(outcome error) {
	close(r.stop)
	r.sending.Wait()
	r.flush()
	switch {
	case outcome == nil:
		r.send(frame{Kind: succeeded})
	case errors.Is(outcome, ErrNoDaemon):
		r.send(frame{Kind: declined})
	case errors.Is(outcome, ErrForbidden):
		r.send(frame{Kind: forbidden})
	case errors.As(outcome, new(MisuseError)):
		r.send(frame{Kind: misused, Text: outcome.Error()})
	default:
		r.send(frame{Kind: failed, Text: outcome.Error()})
	}
}

// Follow passes what a [Reporter] sends to a watcher, and returns the outcome.
func Follow(r io.Reader, watcher Watcher) error { return follow(gob.NewDecoder(r), watcher) }

func follow(in *gob.Decoder, watcher Watcher) error {
	for silence := ErrNoDaemon; ; silence = ErrCutOff {
		var f frame
		if err := in.Decode(&f); err != nil {
			return silence
		}
		switch f.Kind {
		case progressed:
			watcher.Progress(f.Done, f.Total)
		case noted:
			watcher.Note(f.Text)
		case succeeded:
			return nil
		case failed:
			return errors.New(f.Text)
		case misused:
			return MisuseError{errors.New(f.Text)}
		case declined:
			return ErrNoDaemon
		case forbidden:
			return ErrForbidden
		}
	}
}
