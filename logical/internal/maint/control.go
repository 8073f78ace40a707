package maint

import (
	"errors"
	"fmt"
	"strings"

	"loris/file"
)

// Why a command has stopped waiting for a job.
var (
	ErrPaused    = errors.New("the job is paused")
	ErrCancelled = errors.New("the job was cancelled")
)

// State says what a job is doing.
type State string

// The states.
const (
	Running State = "running"
	Waiting State = "waiting"
	Paused  State = "paused"
	Stalled State = "stalled"
)

// Job describes work that is under way, or waits.
type Job struct {
	Name       Name
	State      State
	Done, Left file.Block // Left is zero if it is not known
	Speed      float64    // in bytes a second
	Stalled    error
}

// Jobs lists the jobs, the most urgent first. It does no I/O, and waits for none.
func (s *Scheduler) Jobs() (jobs []Job) {
	overtaken := false
	for i := range s.queue.turns {
		j, listed := s.describe(priority(i))
		if !listed {
			continue
		}
		if j.State == Running && overtaken {
			j.State, j.Speed = Waiting, 0
		}
		overtaken = overtaken || j.State == Running
		jobs = append(jobs, j)
	}
	return jobs
}

func (s *Scheduler) describe(p priority) (j Job, listed bool) {
	var left file.Block
	var waiting bool
	if backlog := s.queue.turns[p].backlog; backlog != nil {
		left, waiting = backlog()
	}
	return s.gauge(p).describe(left, waiting)
}

func (s *Scheduler) gauge(p priority) *gauge { return s.queue.turns[p].gauge }

// find returns the priority of a job that is listed, or that has been cancelled.
func (s *Scheduler) find(name Name) (priority, error) {
	var names []string
	for p := range priorities {
		g := s.gauge(p)
		_, listed := s.describe(p)
		if g.name == name && (listed || g.current().hold == cancelled) {
			return p, nil
		}
		if listed {
			names = append(names, string(g.name))
		}
	}
	if len(names) == 0 {
		names = []string{"none"}
	}
	return 0, fmt.Errorf("%w: the pool has no job %q; it has %s", file.ErrInvalid, name, strings.Join(names, ", "))
}

// Pause keeps a job from running until it is resumed, across restarts too.
func (s *Scheduler) Pause(name Name) error {
	return s.control(name, func(p priority) error {
		s.gauge(p).change(func(k *kept) { k.hold = paused })
		return nil
	})
}

// Resume undoes Pause, and Cancel as far as the work is still there.
func (s *Scheduler) Resume(name Name) error {
	defer s.wake()
	return s.control(name, func(p priority) error {
		s.gauge(p).lift(paused)
		s.gauge(p).lift(cancelled)
		return nil
	})
}

// Cancel ends a job. It refuses those that the safety of the pool rests on.
func (s *Scheduler) Cancel(name Name) error {
	return s.control(name, func(p priority) error {
		t := &s.queue.turns[p]
		switch {
		case t.callOff != nil:
			return t.callOff()
		case t.asked != nil:
			t.gauge.noteAsked(t.asked())
			t.gauge.change(func(k *kept) { *k = kept{hold: cancelled} })
			return nil
		}
		return fmt.Errorf("%w: the pool cannot do without the job %s; it can be paused instead", file.ErrInvalid, name)
	})
}

// control changes a job, durably.
func (s *Scheduler) control(name Name, change func(priority) error) error {
	if err := s.m.Writable(); err != nil {
		return err
	}
	p, err := s.find(name)
	if err != nil {
		return err
	}
	if err := change(p); err != nil {
		return err
	}
	return s.save(s.gauge(p), true)
}
