package api

import (
	"time"

	"loris/logical"
)

// RunTiering makes a pass of tiering now, on all the history there is.
type RunTiering struct{ DryRun bool }

// Needs implements [Command].
func (r RunTiering) Needs() Needs { return Needs{Write: !r.DryRun, Tiering: true} }

func (RunTiering) answeredBy(Pass) {}

// Pass is what a pass of tiering did, or would do.
type Pass struct {
	DryRun bool       `json:"dry_run"`
	Moves  List[Move] `json:"moves"` // the first thousand
	Count  int        `json:"count"`
	Bytes  int64      `json:"bytes"`
	// Saving is the time that the moves save if the files' recent use comes again.
	Saving  float64 `json:"saving_seconds"`
	Resting string  `json:"resting"` // why a move that is needed cannot be made
}

// Move is one move of a file's data.
type Move struct {
	Path   string                   `json:"path"` // from the volume's root; "" if it is gone
	Offset int64                    `json:"offset"`
	Length int64                    `json:"length"` // 0 for all of the file
	Saving float64                  `json:"saving_seconds"`
	From   List[logical.DeviceName] `json:"from"`
	To     List[logical.DeviceName] `json:"to"`
	Bytes  int64                    `json:"bytes"`
	Reason string                   `json:"reason"`
	Time   time.Time                `json:"time"`
}
