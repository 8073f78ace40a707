package api

import "loris/internal/lib/tap"

// FollowRequests asks a daemon for the reads and writes that programs have made since a cursor.
type FollowRequests struct{ From tap.Cursor }

// Needs implements [Command].
func (FollowRequests) Needs() Needs { return Needs{} }

func (FollowRequests) answeredBy(tap.Batch) {}

// Traced is what a recording of requests came to.
type Traced struct {
	Requests int64   `json:"requests"`
	Lost     int64   `json:"lost"` // because the recorder fell behind
	Gaps     int     `json:"gaps"` // pauses, in which an unknown number were lost
	Seconds  float64 `json:"seconds"`
}
