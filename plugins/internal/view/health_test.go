package view

import (
	"log/slog"
	"testing"
	"time"

	"loris/file"
	"loris/logical"
)

// degradedPool has one device, and rebuilds some mebibytes between two polls.
type degradedPool struct {
	Source
	health logical.Health
	state  logical.State
	pace   int64
}

func (p *degradedPool) Condition() logical.Health { return p.health }

func (p *degradedPool) Devices() []logical.Device { return []logical.Device{{State: p.state}} }

func TestOnlyLostDataEndsThePause(t *testing.T) {
	for name, test := range map[string]struct {
		degradedPool
		paused bool
	}{
		"lost data":        {degradedPool{state: logical.Online}, false},
		"damage":           {degradedPool{state: logical.Online, health: logical.Health{Stalled: file.ErrCorrupt}}, false},
		"a slow rebuild":   {degradedPool{state: logical.Online, pace: 1}, true},
		"a missing device": {degradedPool{state: logical.Missing}, true},
		"no room":          {degradedPool{state: logical.Online, health: logical.Health{Stalled: file.ErrNoSpace}}, true},
		"a stopped pool":   {degradedPool{state: logical.Online, health: logical.Health{Stopped: file.ErrIO}}, true},
	} {
		source, now := &test.degradedPool, time.Unix(1e9, 0)
		source.health.Degraded, source.health.Weak = true, 1000
		pool := New(source, func() time.Time { return now }, slog.New(slog.DiscardHandler))
		for poll := range 20 {
			pool.PollHealth()
			if paused := pool.Unfit() != ""; paused != (test.paused || poll < 6) {
				t.Errorf("%s: paused is %v after %d polls", name, paused, poll)
			}
			now = now.Add(10 * time.Second)
			source.health.Weak -= source.pace
		}
	}
}
