package api

import (
	"time"

	"loris/logical"
)

// GetReport describes all of a pool. It reads the index entry of every file, but no data.
type GetReport struct{}

// Needs implements [Command].
func (GetReport) Needs() Needs { return Needs{Tiering: true} }

func (GetReport) answeredBy(Report) {}

// Report is all that the report's page shows.
type Report struct {
	Time     time.Time    `json:"time"`
	Status   Status       `json:"status"`
	Volumes  List[Volume] `json:"volumes"`
	Activity Activity     `json:"activity"`
	Census
}

// Census sums up the files that have data. Sizes are bytes on the devices, with
// copies and parity. Clones each count what they share, and snapshots do not count.
type Census struct {
	Files int64           `json:"files"`
	Types List[TypeSpace] `json:"types"` // the largest first
	// Protected data has all the redundancy of its RAID level, and Weakened data is
	// degraded or lost. Unprotected data has a level without any.
	Protected   int64    `json:"protected"`
	Weakened    Exposure `json:"weakened"`
	Unprotected Exposure `json:"unprotected"`
	// Incomplete says why some files were left out, if any were.
	Incomplete string `json:"incomplete"`
}

// TypeSpace is what the files of one type take.
type TypeSpace struct {
	Type    string           `json:"type"`
	Files   int64            `json:"files"`
	Bytes   int64            `json:"bytes"`
	Classes map[string]int64 `json:"classes"` // its bytes by class of device
}

// Exposure is some data that is at risk.
type Exposure struct {
	Files   int64             `json:"files"`
	Bytes   int64             `json:"bytes"`
	Largest List[ExposedFile] `json:"largest"`
}

// ExposedFile is a file's share of an [Exposure].
type ExposedFile struct {
	Path    string                   `json:"path"` // "" if it has been removed, but is still open
	Bytes   int64                    `json:"bytes"`
	RAID    string                   `json:"raid"`
	Devices List[logical.DeviceName] `json:"devices"`
}
