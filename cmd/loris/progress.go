package main

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

const (
	// progressAfter keeps short work from flickering.
	progressAfter = 500 * time.Millisecond
	progressEvery = 100 * time.Millisecond
)

// progress shows a spinner, and a bar once the size of the work is known.
type progress struct {
	label       string
	done, total int64
	stop        chan struct{}
	bar         *progressbar.ProgressBar // nil until it is first drawn
	barTotal    int64
}

// working shows progress, if there is a terminal, until the next result is printed.
func (t *terminal) working(label string) {
	if !t.interactive {
		return
	}
	p := &progress{label: label, stop: make(chan struct{})}
	t.mu.Lock()
	t.progress = p
	t.mu.Unlock()
	go func() {
		for pause := progressAfter; ; pause = progressEvery {
			select {
			case <-p.stop:
				return
			case <-time.After(pause):
			}
			t.mu.Lock()
			if t.progress == p {
				p.draw(t.diagnostics)
			}
			t.mu.Unlock()
		}
	}()
}

// Progress notes how far the work is, for the next time that it is drawn.
func (t *terminal) Progress(done, total int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.progress != nil {
		t.progress.done, t.progress.total = done, total
	}
}

func (t *terminal) endProgress() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.progress != nil {
		t.progress.clear()
		close(t.progress.stop)
		t.progress = nil
	}
}

// draw ignores errors, as the work matters more than its picture.
func (p *progress) draw(w io.Writer) {
	done, total := p.done, p.total
	if p.bar == nil || total != p.barTotal {
		p.clear()
		p.bar, p.barTotal = newBar(w, p.label, total), total
	}
	// A bar that has been full once is never drawn again, and totals are estimates.
	_ = p.bar.Set64(max(0, min(done, total-1)))
}

func newBar(w io.Writer, label string, total int64) *progressbar.ProgressBar {
	known := total > 0
	if !known {
		total = -1
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(24),
		progressbar.OptionShowBytes(known),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionSetPredictTime(known),
		progressbar.OptionSetSpinnerChangeInterval(0))
}

func (p *progress) clear() {
	if p != nil && p.bar != nil {
		_ = p.bar.Clear()
	}
}
