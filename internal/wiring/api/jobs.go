package api

import "loris/logical"

// ListJobs lists a pool's background work. It waits for no device.
type ListJobs struct{}

// Needs implements [Command].
func (ListJobs) Needs() Needs { return Needs{} }

func (ListJobs) answeredBy(List[Job]) {}

// JobAction is something that a user does to a job.
type JobAction string

// The actions.
const (
	PauseJob  JobAction = "pause"
	ResumeJob JobAction = "resume"
	CancelJob JobAction = "cancel"
)

// ControlJob pauses, resumes or cancels a job, and lists the jobs afterwards.
type ControlJob struct {
	ID     logical.JobID
	Action JobAction
}

// Needs implements [Command].
func (ControlJob) Needs() Needs { return Needs{Write: true} }

func (ControlJob) answeredBy(List[Job]) {}

// Job describes background work. Sizes are bytes, and a figure that is not known is zero.
type Job struct {
	ID      logical.JobID    `json:"id"`
	Kind    string           `json:"kind"`
	State   logical.JobState `json:"state"`
	Done    int64            `json:"done"`
	Total   int64            `json:"total"`
	Speed   int64            `json:"bytes_per_second"`
	Left    int64            `json:"eta_seconds"`
	Stalled string           `json:"stalled"` // why, if that is its state
}
