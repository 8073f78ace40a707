package logical

import (
	"context"
	"time"

	"loris/logical/internal/maint"
)

// Why a call has stopped waiting for a job.
var (
	ErrPaused    = maint.ErrPaused
	ErrCancelled = maint.ErrCancelled
)

// JobID names a job, such as "rebuild" or "scrub". A pool has at most one of each kind.
type JobID string

// JobState says what a job is doing.
type JobState string

// The states of a job.
const (
	JobRunning JobState = "running"
	JobWaiting JobState = "waiting" // for a more urgent job, or for the pool to be mounted or changed
	JobPaused  JobState = "paused"
	JobStalled JobState = "stalled"
)

// Job describes background work that is under way, or waits. Sizes are bytes.
type Job struct {
	ID    JobID
	State JobState
	// Total is an estimate, and is zero if there is none.
	Done, Total int64
	// Speed is that of the last 10 to 20 seconds, and zero unless the job is running.
	Speed float64
	// Left is the time that it still needs at that speed, or zero if that is not known.
	Left    time.Duration
	Stalled error
}

// Jobs lists the jobs, the most urgent first. It does no I/O, and waits for none.
func (p *Pool) Jobs() (jobs []Job) {
	const century = 100 * 8766 * time.Hour
	for _, j := range p.scheduler.Jobs() {
		described := Job{ID: JobID(j.Name), State: JobState(j.State), Done: j.Done.Bytes(), Speed: j.Speed, Stalled: j.Stalled}
		if j.Left > 0 {
			described.Total = (j.Done + j.Left).Bytes()
		}
		if j.Speed > 0 {
			described.Left = time.Duration(min(float64(j.Left.Bytes())/j.Speed, century.Seconds()) * float64(time.Second))
		}
		jobs = append(jobs, described)
	}
	return jobs
}

// PauseJob keeps a job from running until it is resumed, even after the pool is reopened.
// It refuses a job that [Pool.Jobs] does not list with [file.ErrInvalid].
func (p *Pool) PauseJob(id JobID) error { return p.scheduler.Pause(maint.Name(id)) }

// ResumeJob undoes PauseJob.
func (p *Pool) ResumeJob(id JobID) error { return p.scheduler.Resume(maint.Name(id)) }

// CancelJob drops a scrub, or calls off all evacuations. It stops a conversion until the
// next change of a policy or [Pool.Settle]. It refuses the jobs that the pool cannot do
// without, such as a rebuild, with [file.ErrInvalid].
func (p *Pool) CancelJob(id JobID) error { return p.scheduler.Cancel(maint.Name(id)) }

// CancelRemoval calls off a [Pool.Remove] or a [Pool.Replace]. The device takes new data
// again, and what has been moved stays where it is.
func (p *Pool) CancelRemoval(name DeviceName) error {
	d, err := p.txn.Devices.View().Named(string(name))
	if err != nil {
		return err
	}
	return p.scheduler.CallOff(d.Number.Set())
}

// AwaitUnattendedScrub returns once a scrub has ended that no call was waiting for, as one
// does that goes on after the pool is reopened.
func (p *Pool) AwaitUnattendedScrub(ctx context.Context) (Scrubbed, error) {
	select {
	case done := <-p.scheduler.UnattendedScrubs():
		return Scrubbed{done.Checked.Bytes(), done.Repaired.Bytes()}, nil
	case <-ctx.Done():
		return Scrubbed{}, ctx.Err()
	}
}
