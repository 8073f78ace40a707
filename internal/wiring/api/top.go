package api

import (
	"time"
)

// GetActivity tells what tiering has seen and done.
type GetActivity struct{}

// Needs implements [Command].
func (GetActivity) Needs() Needs { return Needs{Tiering: true} }

func (GetActivity) answeredBy(Activity) {}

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
