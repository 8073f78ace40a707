package api

import (
	"time"

	"loris/logical"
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
	Hits          int64  `json:"hits"` // requests that flash served, or in a pool without any, the fastest tier
	Promotions    int64  `json:"promotions"`
	PromotedBytes int64  `json:"promoted_bytes"`
	Demotions     int64  `json:"demotions"`
	DemotedBytes  int64  `json:"demoted_bytes"`
	// Written is what moves and cached copies have put on the fastest tier in the last day.
	Written int64               `json:"written"`
	Minutes List[Hits]          `json:"minutes"`
	Hours   List[Hits]          `json:"hours"`
	Hottest List[HotFile]       `json:"hottest"`
	Moves   List[Move]          `json:"moves"`
	Traffic List[DeviceTraffic] `json:"traffic"`
}

// DeviceTraffic counts what the pool has asked of a device in the Seconds since it was opened.
type DeviceTraffic struct {
	Device       logical.DeviceName `json:"device"`
	Seconds      float64            `json:"seconds"`
	Reads        uint64             `json:"reads"`
	ReadSeconds  float64            `json:"read_seconds"` // that those took
	ReadBytes    int64              `json:"read_bytes"`
	WrittenBytes int64              `json:"written_bytes"`
	// Idle is the seconds since its last request of any kind. Only a local device that is there has it.
	Idle *float64 `json:"idle_seconds,omitempty"`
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
	Fast  int64   `json:"fast"` // those of them on the fastest tier, or with a cached copy
}
