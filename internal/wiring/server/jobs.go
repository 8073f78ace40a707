package server

import (
	"context"
	"fmt"
	"math"
	"slices"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

// The jobs that commands wait for.
const (
	scrubJob      logical.JobID = "scrub"
	rebuildJob    logical.JobID = "rebuild"
	evacuationJob logical.JobID = "evacuation"
	conversionJob logical.JobID = "conversion"
)

//nolint:unparam // The list of handlers sets the signature.
func listJobs(_ context.Context, s *stack, _ api.ListJobs, _ control.Watcher) (api.List[api.Job], error) {
	return describeJobs(s.pool), nil
}

func describeJobs(pool *namedPool) (jobs api.List[api.Job]) {
	for _, j := range pool.Jobs() {
		jobs = append(jobs, api.Job{
			ID: j.ID, Kind: string(j.ID), State: j.State, Done: j.Done, Total: j.Total,
			Speed: int64(j.Speed), Left: int64(math.Ceil(j.Left.Seconds())), Stalled: textOf(j.Stalled),
		})
	}
	return jobs
}

func controlJob(_ context.Context, s *stack, r api.ControlJob, _ control.Watcher) (api.List[api.Job], error) {
	act, known := map[api.JobAction]func(logical.JobID) error{
		api.PauseJob: s.pool.PauseJob, api.ResumeJob: s.pool.ResumeJob, api.CancelJob: s.pool.CancelJob,
	}[r.Action]
	if !known {
		return nil, fmt.Errorf("a job cannot be told to %q", r.Action)
	}
	before := s.pool.Devices()
	if err := act(r.ID); err != nil {
		return nil, s.pool.refused(fmt.Sprintf("%s the job %s of pool %s", r.Action, r.ID, s.pool.name), err)
	}
	forgetCalledOff(s, before)
	s.log.Info("a job was told to "+string(r.Action), "job", r.ID)
	return describeJobs(s.pool), nil
}

// whyHeld returns how a user keeps a job that has work from running, if that is so.
func (p *namedPool) whyHeld(id logical.JobID) error {
	jobs := p.Jobs()
	switch i := slices.IndexFunc(jobs, func(j logical.Job) bool { return j.ID == id }); {
	case i < 0:
		return fmt.Errorf("the %[1]s was cancelled: take it up again with loris jobs resume %[2]s %[1]s", id, p.name)
	case jobs[i].State == logical.JobPaused:
		return p.pausedError(id)
	}
	return nil
}

// pausedError says why a command has stopped waiting for a job.
func (p *namedPool) pausedError(id logical.JobID) error {
	return fmt.Errorf("the %[1]s is paused: go on with loris jobs resume %[2]s %[1]s", id, p.name)
}
