package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/planner"
)

func planCommand() command {
	return command{
		name: "plan", operands: "[FILE]",
		summary: "Find what to buy, and how to protect it",
		details: "FILE is TOML that describes nodes, clients, datasets and workloads, and a utility to\n" +
			"maximise. With --pool it recommends a RAID level for each volume, from the pool's\n" +
			"measurements and history; a FILE then overrides prices, power and failure rates, or\n" +
			"offers devices to buy. It changes nothing.",
		example: "loris plan shop.toml --evaluate 1/2/4",
		reports: true, unlocks: true,
		define: func(flags *pflag.FlagSet) action {
			design := flags.String("evaluate", "", "score only `M/N/L`: any M of N fragments restore the data, over L nodes")
			pool := flags.String("pool", "", "plan for the volumes of `POOL`")
			seed := flags.Uint64("seed", 1, "seed the genetic search with `N`")
			return func(ctx context.Context, in *invocation) error {
				switch {
				case flags.Changed("pool") && flags.Changed("evaluate"):
					return misusef("--evaluate scores a design for a FILE alone: leave it out, and --pool compares the levels")
				case flags.Changed("pool"):
					return planPool(ctx, in, *pool)
				case len(in.operands) == 0:
					return misusef("plan needs a FILE or --pool POOL: run loris plan --help for more")
				}
				in.working("planning")
				plan, err := fromFile(in.operands[0], func(file io.Reader) (planner.Plan, error) {
					if flags.Changed("evaluate") {
						return planner.Evaluate(file, *design)
					}
					return planner.Solve(ctx, file, *seed)
				})
				if err == nil {
					report(in, plan, printPlan)
				}
				return err
			}
		},
	}
}

// fromFile gives a file to the planner, and puts its name to any complaint.
func fromFile[R any](path string, use func(io.Reader) (R, error)) (answer R, err error) {
	file, err := os.Open(path)
	if err != nil {
		return answer, fmt.Errorf("cannot read %q: %w: check the path", path, errors.Unwrap(err))
	}
	defer func() { _ = file.Close() }() // it was only read
	answer, err = use(file)
	if err == nil {
		return answer, nil
	}
	err = fmt.Errorf("%s: %w", printable.Text(path), err)
	if errors.Is(err, planner.ErrRequest) {
		err = misuse(err)
	}
	return answer, err
}

func printPlan(t *terminal, plan planner.Plan) {
	switch plan.Solver {
	case "exhaustive":
		t.linef("The best of all %s designs:", figure(float64(plan.Designs)))
	case "genetic":
		t.linef("The best of %s designs that a genetic search tried:", figure(float64(plan.Designs)))
	}
	t.table([][]string{{"Utility:", figure(plan.Utility)}, {"Cost:", figure(plan.Cost)}, {"Power:", figure(plan.Power) + " W"}, {"Stored:", amount(plan.Used)}})
	for _, breach := range plan.Breaches {
		t.linef("It is not feasible: %s.", breach)
	}
	rows := [][]string{{"DATASET", "M/N/L", "AVAILABLE", "DOWN A YEAR", "LOSS A YEAR", "NODES"}}
	for _, d := range plan.Datasets {
		rows = append(rows, []string{d.Name, coding(d), availability(d.Avail), duration((1 - d.Avail) * year), odds(d.AFR), join(d.Nodes)})
	}
	t.linef("")
	t.table(rows)
	if len(plan.Workloads) > 0 {
		rows = [][]string{{"WORKLOAD", "IO/S", "BANDWIDTH", "LATENCY"}}
		for _, w := range plan.Workloads {
			rows = append(rows, []string{w.Name, figure(w.IOPS), amount(w.Bandwidth) + "/s", duration(w.Latency)})
		}
		t.linef("")
		t.table(rows)
	}
	if len(plan.RunnersUp) > 0 {
		rows = [][]string{{"RUNNER-UP", "UTILITY", "GIVES UP", "GAINS"}}
		for _, other := range plan.RunnersUp {
			worse, better := trades(plan.Design, other)
			rows = append(rows, []string{changedCodings(plan.Design, other), figure(other.Utility), worse, better})
		}
		t.linef("")
		t.table(rows)
		if len(plan.Datasets) > 1 {
			t.linef("A runner-up's figures are totals over all datasets and workloads.")
		}
	}
}

func coding(d planner.Dataset) string { return fmt.Sprintf("%d/%d/%d", d.M, d.N, d.L) }

// changedCodings names a design by how it differs from the best.
func changedCodings(best, other planner.Design) string {
	const shown = 3
	var changes []string
	for i, d := range other.Datasets {
		if coding(d) != coding(best.Datasets[i]) {
			changes = append(changes, d.Name+" "+coding(d))
		}
	}
	switch {
	case len(changes) == 0:
		return "other nodes"
	case len(changes) > shown:
		return strings.Join(changes[:shown], ", ") + " and " + english.Plural(len(changes)-shown, "other", "")
	}
	return strings.Join(changes, ", ")
}

// trades says in which totals a design is worse than the best, and in which better.
func trades(best, other planner.Design) (worse, better string) {
	type total struct {
		name  string
		value float64 // less is better
		show  func(float64) string
	}
	totals := func(d planner.Design) []total {
		var iops, down, afr float64
		for _, w := range d.Workloads {
			iops += w.IOPS
		}
		for _, s := range d.Datasets {
			down, afr = down+(1-s.Avail)*year, afr+s.AFR
		}
		return []total{
			{"IO/s", -iops, func(x float64) string { return figure(-x) }}, {"down", down, duration}, {"loss", afr, odds},
			{"cost", d.Cost, figure}, {"power", d.Power, func(x float64) string { return figure(x) + " W" }}, {"stored", d.Used, amount},
		}
	}
	var losses, gains []string
	before := totals(best)
	for i, after := range totals(other) {
		switch shown := after.show(after.value); {
		case shown == after.show(before[i].value):
		case after.value > before[i].value:
			losses = append(losses, after.name+" "+shown)
		default:
			gains = append(gains, after.name+" "+shown)
		}
	}
	return cmp.Or(strings.Join(losses, ", "), "-"), cmp.Or(strings.Join(gains, ", "), "-")
}
