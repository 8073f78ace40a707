package api

import (
	"loris/logical"
	"loris/planner"
)

// Explain says where a file is, and why.
type Explain struct{ File Target }

// Needs implements [Command].
func (Explain) Needs() Needs { return Needs{Tiering: true} }

func (Explain) answeredBy(Explanation) {}

// Explanation describes a file's place in its pool. Sizes are bytes.
type Explanation struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
	Type string `json:"type"`
	Acting
	Pending bool `json:"pending"` // its data has yet to follow its policy
	// Survives is how many more devices can be lost, whichever they are, before any of it is. It is
	// negative if some may be unreadable now.
	Survives int `json:"survives"`
	// OnFlash is how much of it is read from an SSD, as a cached copy or otherwise.
	OnFlash int64 `json:"on_flash"`
	// Value is that of its best unit: the seconds that its best device saves for each
	// MiB, or V under the policy ilm.
	Value      float64                  `json:"value"`
	Wants      List[logical.DeviceName] `json:"wants"` // if all had room
	Reason     string                   `json:"reason"`
	Ranges     List[Range]              `json:"ranges"`
	MoreRanges bool                     `json:"more_ranges"`
	Moves      List[Move]               `json:"moves"` // its last few
	// Speeds are predicted for the other devices, and compared with that on SpeedsFrom.
	Speeds     List[planner.Speed] `json:"speeds"`
	SpeedsFrom logical.DeviceName  `json:"speeds_from"`
}

// Range is a stretch of a file whose data lies on the same devices.
type Range struct {
	Offset  int64                    `json:"offset"`
	Length  int64                    `json:"length"`
	Devices List[logical.DeviceName] `json:"devices"`
	Cached  List[logical.DeviceName] `json:"cached"` // that have a cached copy of some of it
	OnFlash int64                    `json:"on_flash"`
	RAID    string                   `json:"raid"`
	Whole   bool                     `json:"whole"` // no piece is stale or missing
	// Value is that of its best unit, and Threshold what that must exceed to move to
	// the file's best device.
	Value     float64 `json:"value"`
	Threshold float64 `json:"threshold"`
	Met       bool    `json:"met"`
}
