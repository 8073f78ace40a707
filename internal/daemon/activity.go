package daemon

import (
	"context"
	"time"

	"loris/internal/daemon/control"
	"loris/plugins"
)

// GetActivity tells what tiering has seen and done.
type GetActivity struct{}

// Activity is what tiering has seen and done. Lists that go by time have their
// oldest first. Counts of requests leave out writes that only fill a file.
type Activity struct {
	Policy        string `json:"policy"`
	Requests      int64  `json:"requests"`
	Hits          int64  `json:"hits"` // requests for data on the fastest class
	Promotions    int64  `json:"promotions"`
	PromotedBytes int64  `json:"promoted_bytes"`
	Demotions     int64  `json:"demotions"`
	DemotedBytes  int64  `json:"demoted_bytes"`
	// Written is what moves have put on the fastest class in the last day.
	Written int64         `json:"written"`
	Minutes List[Hits]    `json:"minutes"`
	Hours   List[Hits]    `json:"hours"`
	Hottest List[HotFile] `json:"hottest"`
	Moves   List[Move]    `json:"moves"`
}

// Hits counts the requests of a minute or an hour.
type Hits struct {
	Start    time.Time `json:"start"`
	Requests int64     `json:"requests"`
	Hits     int64     `json:"hits"`
}

// HotFile is a file's recent use, as aged.
type HotFile struct {
	Path  string  `json:"path"`
	Seeks float64 `json:"seeks"`
	Bytes float64 `json:"bytes"`
	Hot   int64   `json:"hot"`  // the bytes of its units in use
	Fast  int64   `json:"fast"` // those of them on the fastest class
}

func (GetActivity) needs() needs { return needs{tiering: true} }

//nolint:unparam // Command sets the signature.
func (GetActivity) run(_ context.Context, s *stack, _ control.Watcher) (Activity, error) {
	return s.activity(), nil
}

func (s *stack) activity() Activity {
	seen := s.engine.Activity()
	a := Activity{
		Policy: seen.Policy, Requests: seen.Requests, Hits: seen.Fast, Written: seen.Written,
		Promotions: seen.Promotions, PromotedBytes: seen.PromotedBytes, Demotions: seen.Demotions, DemotedBytes: seen.DemotedBytes,
		Minutes: hitsOf(seen.Minutes), Hours: hitsOf(seen.Hours), Moves: s.moves(seen.Moves),
	}
	for _, h := range seen.Hottest {
		if path := s.tieredPath(h.File); path != "" {
			a.Hottest = append(a.Hottest, HotFile{path, h.Seeks, h.Bytes, h.Hot, h.Fast})
		}
	}
	return a
}

func hitsOf(spans []plugins.Hits) (hits []Hits) {
	for _, h := range spans {
		hits = append(hits, Hits{h.Start, h.Requests, h.Fast})
	}
	return hits
}
