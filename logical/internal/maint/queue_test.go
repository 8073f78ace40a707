package maint

import (
	"context"
	"errors"
	"testing"
)

// fakeJob takes some steps, and writes its letter for each.
type fakeJob struct {
	result
	letter string
	steps  int
	err    error
	trace  *string
}

func (j *fakeJob) Step(context.Context) (bool, error) {
	*j.trace += j.letter
	j.steps--
	return j.steps > 0, j.err
}

func runFakes(t *testing.T, upsetAfter string, jobs ...fakeJob) (trace string, stalls []error, err error) {
	var kinds []kind
	for _, j := range jobs {
		j.trace = &trace
		kinds = append(kinds, kind{start: func(*gauge, bool) job { return new(j) }})
	}
	q := newQueue(kinds)
	q.halted, q.save = func() error { return nil }, func(*gauge) {}
	q.upset = func(priority) (devices, work bool) { return upsetAfter != "" && trace == upsetAfter, false }
	err = q.run(t.Context(), pass{last: priority(len(jobs) - 1)})
	for _, turn := range q.turns {
		stalls = append(stalls, turn.gauge.stall())
	}
	return trace, stalls, err
}

func TestAnUrgentJobOvertakesALongOneWhenTheDevicesChange(t *testing.T) {
	if trace, _, _ := runFakes(t, "rrcc", fakeJob{letter: "r", steps: 2}, fakeJob{letter: "c", steps: 4}); trace != "rrccrrcccccc" {
		t.Errorf("the steps were %s", trace)
	}
}

func TestAChangeGivesTheMoreUrgentJobsAnotherTurn(t *testing.T) {
	trace, _, _ := runFakes(t, "", fakeJob{letter: "r"}, fakeJob{letter: "f", result: result{changed: true}}, fakeJob{letter: "c"})
	if trace != "rfrc" {
		t.Errorf("the steps were %s", trace)
	}
}

func TestAFailedJobHoldsUpNoOther(t *testing.T) {
	failure, stall := errors.New("failure"), errors.New("stall")
	trace, stalls, err := runFakes(t, "", fakeJob{letter: "r", steps: 9, err: failure}, fakeJob{letter: "c", result: result{stalled: stall}})
	if trace != "rc" || !errors.Is(err, failure) || !errors.Is(stalls[0], failure) || !errors.Is(stalls[1], stall) {
		t.Errorf("the steps were %s, with %v and %v", trace, stalls, err)
	}
}
