package view

import (
	"errors"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/plan"
)

// maxDamaged bounds the damaged files that are remembered, and the gaps too.
const maxDamaged = 4096

// IsDamage reports whether an error comes from damaged or unreadable blocks.
func IsDamage(err error) bool { return errors.Is(err, file.ErrCorrupt) || errors.Is(err, file.ErrIO) }

// failure is why a file could not be read, and when.
type failure struct {
	cause error
	at    time.Time
}

// recent reports whether it is too soon to retry something that failed at some time.
func (p *Pool) recent(failed time.Time) bool { return p.now().Sub(failed).Abs() < plan.RetryAfter }

// Describe implements [plan.Pool].
func (p *Pool) Describe(id file.ID) (f logical.File, err error) {
	err = p.read(id, func() error {
		f, err = p.Source.Describe(id)
		return err
	})
	return f, err
}

// Ranges implements [plan.Pool].
func (p *Pool) Ranges(id file.ID, span file.Span, visit func(logical.Range) bool) error {
	return p.read(id, func() error { return p.Source.Ranges(id, span, visit) })
}

// Shares implements [plan.Pool].
func (p *Pool) Shares(id file.ID, span file.Span, visit func(file.Span, logical.Share)) error {
	return p.read(id, func() error { return p.Source.Shares(id, span, visit) })
}

// NextData implements [plan.Pool].
func (p *Pool) NextData(id file.ID, within file.Span) (data file.Span, err error) {
	err = p.read(id, func() error {
		data, err = p.Source.NextData(id, within)
		return err
	})
	return data, err
}

// read runs a read of a file's part of the index. If such a read has lately met damage,
// it returns that error again instead.
func (p *Pool) read(id file.ID, read func() error) error {
	if err := p.recentFailure(id); err != nil {
		return err
	}
	err := read()
	if IsDamage(err) {
		p.noteFailure(id, err)
		p.log.Warn("tiering passes over a file whose description cannot be read", "file", id, "cause", err)
	}
	return err
}

func (p *Pool) recentFailure(id file.ID) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f, failed := p.damaged[id]; failed && p.recent(f.at) {
		return f.cause
	}
	return nil
}

func (p *Pool) noteFailure(id file.ID, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for other := range p.damaged {
		if len(p.damaged) < maxDamaged {
			break
		}
		delete(p.damaged, other) // it is only read again sooner
	}
	p.damaged[id] = failure{cause, p.now()}
}

// Retry ends the back-off from a file, for a command that names it.
func (p *Pool) Retry(id file.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.damaged, id)
}

// RetryAll ends every back-off.
func (p *Pool) RetryAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.damaged)
	p.gaps = nil
}
