package main

import (
	"context"
	"fmt"
	"time"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/logical"
)

func jobsCommand() command {
	return command{
		name: "jobs", operands: "[POOL]",
		summary: "Show a pool's background work, with its progress, speed and time left",
		details: "The most urgent job comes first. POOL may be left out if only one is known. A job is\nsteered with loris jobs pause, loris jobs resume and loris jobs cancel.",
		example: "loris jobs tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			if err := in.assumeOnlyPool(); err != nil {
				return err
			}
			return doForJobs(ctx, in, api.ListJobs{})
		}),
	}
}

func jobsPauseCommand() command {
	return jobControl(api.PauseJob, "Stop a job until it is resumed", "It stays paused when the pool is mounted again.")
}

func jobsResumeCommand() command {
	return jobControl(api.ResumeJob, "Let a paused job go on", "It runs while the pool is mounted.")
}

func jobsCancelCommand() command {
	return jobControl(api.CancelJob, "End a job before it has finished",
		"A scrub forgets its place. An evacuation puts its devices back in use. A conversion\n"+
			"stops until the next change of a policy. A rebuild can only be paused.")
}

func jobControl(action api.JobAction, summary, details string) command {
	return command{
		name: "jobs " + string(action), operands: "POOL ID",
		summary: summary,
		details: "ID is what loris jobs shows.\n" + details,
		example: fmt.Sprintf("loris jobs %s tank scrub", action),
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			return doForJobs(ctx, in, api.ControlJob{ID: logical.JobID(keyword(in.operands[1])), Action: action})
		}),
	}
}

func doForJobs[C api.Command[api.List[api.Job]]](ctx context.Context, in *invocation, command C) error {
	jobs, err := do[api.List[api.Job]](ctx, in, command)
	if err != nil {
		return err
	}
	report(in, jobs, func(t *terminal, jobs api.List[api.Job]) {
		if len(jobs) == 0 {
			t.linef("The pool has no jobs.")
		} else {
			t.table(jobRows(jobs))
		}
	})
	return nil
}

// jobRows returns a table, which is empty if there are no jobs.
func jobRows(jobs []api.Job) [][]string {
	if len(jobs) == 0 {
		return nil
	}
	rows := [][]string{{"JOB", "STATE", "DONE", "TOTAL", "PROGRESS", "SPEED", "TIME-LEFT"}}
	known := func(n int64, text string) string {
		if n == 0 {
			return "-"
		}
		return text
	}
	for _, j := range jobs {
		rows = append(rows, []string{
			string(j.ID), string(j.State), printable.Size(j.Done), known(j.Total, printable.Size(j.Total)), printable.Share(j.Done, j.Total),
			known(j.Speed, printable.Size(j.Speed)+"/s"), known(j.Left, (time.Duration(j.Left) * time.Second).String()),
		})
	}
	return rows
}

// assumeOnlyPool makes the only known pool the first operand, if there is none.
func (in *invocation) assumeOnlyPool() error {
	if len(in.operands) > 0 {
		return nil
	}
	folders, err := in.client.Home.Folders()
	if err != nil {
		return err
	}
	if len(folders) != 1 {
		return misusef("POOL is missing, and %d pools are known: loris list names them", len(folders))
	}
	in.operands = []string{string(folders[0].Pool)}
	return nil
}
