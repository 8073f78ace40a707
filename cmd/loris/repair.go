package main

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/wiring/api"
)

func repairCommand() command {
	return command{
		name: "repair", operands: "POOL",
		summary: "Give up what is damaged beyond repair, name it, and make the rest sound",
		details: "The pool must be unmounted. Lost data becomes holes, which read as zeros, and\n" +
			"files that have lost their names go to lost+found. Keep the list that it prints.\n" +
			"A dry run exits with 1 if there is anything to repair.",
		example: "loris repair tank --dry-run",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			var request api.Repair
			flags.BoolVar(&request.DryRun, "dry-run", false, "name what would be given up, and write nothing")
			flags.BoolVar(&request.Force, "force", false, "also give up what a missing device may hold")
			return func(ctx context.Context, in *invocation) error { return runRepair(ctx, in, request) }
		},
	}
}

// repairReport is the JSON of a repair.
type repairReport struct {
	api.Repaired
	Losses   api.List[api.Loss] `json:"losses"`
	Finished bool               `json:"finished"`
}

func runRepair(ctx context.Context, in *invocation, request api.Repair) error {
	pool, err := in.pool()
	if err != nil {
		return err
	}
	// Text is printed at once, so that a repair which is cut short has named its losses.
	var losses []api.Loss
	in.working("repairing")
	done, err := in.client.Repair(ctx, pool, request, func(loss api.Loss) {
		if in.json {
			losses = append(losses, loss)
		} else {
			printLoss(in.terminal, loss)
		}
	})
	if err == nil || len(losses) > 0 {
		report(in, repairReport{done, losses, err == nil}, printRepaired)
	}
	if err == nil && done.DryRun && done.Changed() {
		command := "loris repair " + string(pool)
		if request.Force {
			command += " --force"
		}
		return fmt.Errorf("pool %s needs a repair, and nothing has been changed: copy out what you can, then run %s", pool, command)
	}
	return err
}

func printLoss(t *terminal, loss api.Loss) {
	switch {
	case loss.Path != "":
		t.linef("%s: %s", loss.Path, loss.What)
	case loss.Inode != 0 && loss.Volume != "":
		t.linef("inode %d of %s: %s", loss.Inode, loss.Volume, loss.What)
	case loss.Inode != 0:
		t.linef("inode %d: %s", loss.Inode, loss.What)
	default:
		t.linef("%s", loss.What)
	}
}

func printRepaired(t *terminal, done repairReport) {
	counts := fmt.Sprintf("%s, and %s that can be mended without loss",
		english.Plural(done.Found, "loss", "losses"), english.Plural(done.Restored, "fault", ""))
	switch {
	case !done.Changed():
		t.linef("Nothing is lost.")
	case done.DryRun:
		t.linef("Found %s.", counts)
	default:
		t.linef("Found %s. The pool is repaired.", counts)
	}
	if done.Stalled != "" {
		t.linef("Some work has stalled: %s.", done.Stalled)
	}
}
