package main

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

func checkCommand() command {
	return command{
		name: "check", operands: "POOL",
		summary: "Verify all of an unmounted pool, and change nothing",
		details: "It reads every structure and every copy of all data. It exits with 1 if anything\nis damaged, or a device is missing.",
		example: "loris check tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			pool, err := in.pool()
			if err != nil {
				return err
			}
			in.working("checking")
			found, err := in.client.Check(ctx, pool)
			if err != nil {
				return err
			}
			report(in, found, printChecked)
			if found.Count > 0 {
				return fmt.Errorf("pool %[1]s has %[2]s: loris scrub %[1]s repairs what redundancy covers, and loris status %[1]s shows its devices.\n"+
					"If problems remain, loris repair %[1]s --dry-run names what is lost, and loris repair %[1]s gives that up",
					pool, english.Plural(found.Count, "problem", ""))
			}
			return nil
		}),
	}
}

func printChecked(t *terminal, found api.Checked) {
	if found.Count == 0 {
		t.linef("No problems were found.")
	}
	for _, problem := range found.Problems {
		t.linef("%s", problem)
	}
	if more := found.Count - len(found.Problems); more > 0 {
		t.linef("There are %d more.", more)
	}
	for _, remark := range found.Remarks {
		t.linef("Note: %s.", remark)
	}
	printLosses(t, found.Losses)
}

func scrubCommand() command {
	return command{
		name: "scrub", operands: "POOL",
		summary: "Read every copy of everything, and repair what is damaged",
		details: "It first takes back devices that have returned, and brings them up to date. It\nexits with 1 if any file has lost data.\n" +
			"After Ctrl-C or a restart, the scrub goes on whenever the pool is mounted. Run the same\n" +
			"command again to resume it, or to wait for it.",
		example: "loris scrub tank",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			restart := flags.Bool("restart", false, "begin again, even if a scrub is unfinished")
			return func(ctx context.Context, in *invocation) error {
				return runScrub(ctx, in, api.Scrub{Restart: *restart})
			}
		},
	}
}

func runScrub(ctx context.Context, in *invocation, scrub api.Scrub) error {
	in.working("scrubbing")
	done, err := do[api.Scrubbed](ctx, in, scrub)
	if err != nil {
		return err
	}
	report(in, done, printScrubbed)
	if len(done.LostFiles) > 0 {
		return fmt.Errorf("pool %s has lost data: bring back any missing devices, or restore the listed files from a backup", in.operands[0])
	}
	return nil
}

func printScrubbed(t *terminal, done api.Scrubbed) {
	t.linef("Checked %s, and repaired %s. The pool is %s.", printable.Size(done.Checked), printable.Size(done.Repaired), done.State)
	if done.Stalled != "" {
		t.linef("Some work has stalled: %s.", done.Stalled)
	}
	printLosses(t, done.Losses)
	if done.Next != "" {
		t.paragraphs("\nNext step: " + done.Next)
	}
}
