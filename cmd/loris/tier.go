package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
	"loris/plugins"
)

// shownRanges is how many of a file's ranges are printed as text.
const shownRanges = 40

func migrateCommand() command {
	return command{
		name: "migrate", operands: "PATH",
		summary: "Move a file to certain devices now",
		details: "The file may be open. It stays there until later use or a lack of room justifies a\n" +
			"move; to keep it there for good, use loris policy set with tier=NAME.",
		example: "loris migrate /mnt/tank/db.sqlite --to ssd1,ssd2",
		define: func(flags *pflag.FlagSet) action {
			to := flags.StringArray("to", nil, "the devices `NAME[,NAME...]`, best first")
			return func(ctx context.Context, in *invocation) (err error) {
				var m api.Migrate
				for name := range strings.SplitSeq(strings.Join(*to, ","), ",") {
					m.To = append(m.To, deviceName(name))
				}
				if slices.Contains(m.To, "") {
					return misusef("migrate needs --to NAME[,NAME...]: loris status lists a pool's devices")
				}
				m.File, err = client.Locate(in.operands[0])
				if err != nil {
					return err
				}
				in.working("moving")
				_, err = client.Ask(ctx, in.client, m.File, m)
				return err
			}
		},
	}
}

func tierRunCommand() command {
	return command{
		name: "tier run", operands: "POOL",
		summary: "Move files to the devices that suit them, now",
		details: "It closes open sessions, finishes pending policy changes, plans and moves. It acts on\n" +
			"all the history there is, and ignores waiting times and rate limits.",
		example: "loris tier run tank --dry-run",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			dryRun := flags.Bool("dry-run", false, "show the moves, and make none")
			return func(ctx context.Context, in *invocation) error {
				in.working("tiering")
				pass, err := do[api.Pass](ctx, in, api.RunTiering{DryRun: *dryRun})
				if err == nil {
					report(in, pass, printPass)
				}
				return err
			}
		},
	}
}

func printPass(t *terminal, pass api.Pass) {
	if len(pass.Moves) > 0 {
		rows := [][]string{{"FILE", "RANGE", "SIZE", "FROM", "TO", "SAVES", "REASON"}}
		for _, m := range pass.Moves {
			saves := fmt.Sprintf("%.3g s", m.Saving)
			rows = append(rows, []string{cmp.Or(m.Path, "(removed)"), movedPart(m), printable.Size(m.Bytes), join(m.From), join(m.To), saves, m.Reason})
		}
		t.table(rows)
		t.linef("")
	}
	verb := "Made"
	if pass.DryRun {
		verb = "Would make"
	}
	t.linef("%s %s, of %s in all.", verb, english.Plural(pass.Count, "move", ""), printable.Size(pass.Bytes))
	if pass.Count > len(pass.Moves) {
		t.linef("Only the first %d are listed.", len(pass.Moves))
	}
	if pass.Saving > 0 {
		t.linef("That saves about %.3g s if the files' recent use comes again.", pass.Saving)
	}
	if pass.Resting != "" {
		t.linef("Tiering is paused: %s", pass.Resting)
	}
}

func tierSetCommand() command {
	return command{
		name: "tier set", operands: "POOL [KEY=VALUE...]",
		summary: "Change the settings of tiering, or show them",
		details: "It prints all the settings, after any changes. They are kept in the pool. The policy\n" +
			"is " + english.WordSeries(plugins.PolicyNames(), "or") + ".",
		example: "loris tier set tank policy=off",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			changes, err := parseSettings(in.operands[1:], "tier set "+in.operands[0])
			if err != nil {
				return err
			}
			settings, err := do[map[string]string](ctx, in, api.SetTiering{Settings: changes})
			if err == nil {
				report(in, settings, printSettings)
			}
			return err
		}),
	}
}

// parseSettings reads KEY=VALUE words. Its error names lister, the command that lists the keys.
func parseSettings(words []string, lister string) (map[string]string, error) {
	changes := map[string]string{}
	for _, word := range words {
		key, value, ok := strings.Cut(word, "=")
		if _, twice := changes[keyword(key)]; twice || !ok {
			return nil, misusef("%q cannot be set: write KEY=VALUE, once for each key; loris %s lists them", word, lister)
		}
		changes[keyword(key)] = keyword(value)
	}
	return changes, nil
}

func printSettings(t *terminal, settings map[string]string) {
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		t.linef("%s=%s", key, settings[key])
	}
}
