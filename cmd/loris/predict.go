package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"loris/planner"
)

func predictCommand() command {
	return command{
		name: "predict", operands: "FILE.csv",
		summary: "Predict performance on one system from that on another",
		details: "Each row is a workload: its features, and its performance on both systems. Every\n" +
			"column but --to is learnt from, so remove those that a new workload would lack.",
		example: "loris predict runs.csv --from old --to new --at threads=8,objects=2,old=414",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			from := flags.String("from", "", "the `COLUMN` of performance on the system that you have")
			to := flags.String("to", "", "the `COLUMN` to predict")
			at := flags.StringArray("at", nil, "predict for the workload `NAME=VALUE,...`, its --from column included")
			return func(ctx context.Context, in *invocation) error {
				if keyword(*from) == "" || keyword(*to) == "" {
					return misusef("predict needs --from COLUMN and --to COLUMN, which name two columns of %s", in.operands[0])
				}
				workload := strings.FieldsFunc(strings.Join(*at, ","), func(r rune) bool { return r == ',' })
				in.working("learning")
				r, err := fromFile(in.operands[0], func(csv io.Reader) (planner.Relation, error) {
					return planner.Predict(ctx, csv, *from, *to, workload)
				})
				if err == nil {
					report(in, r, func(t *terminal, r planner.Relation) { printRelation(t, r, keyword(*from), keyword(*to)) })
				}
				return err
			}
		},
	}
}

func printRelation(t *terminal, r planner.Relation, from, to string) {
	rows := [][]string{{"WHEN", to + " / " + from, "ROWS"}}
	for _, rule := range r.Rules {
		rows = append(rows, []string{cmp.Or(strings.Join(rule.When, " and "), "always"), figure(rule.Ratio), strconv.Itoa(rule.Rows)})
	}
	t.table(rows)
	method := fmt.Sprintf("in %d folds", r.Folds)
	if r.Folds == r.Rows {
		method = "leaving out one row at a time"
	}
	t.linef("")
	t.linef("Cross-validated error, %s: %.2f%% for a tree, %.2f%% for a constant ratio.", method, r.TreeError, r.ConstantError)
	if r.Model == "constant" {
		t.linef("The tree does not beat the constant, so the constant is used.")
	}
	if len(r.Ignored) > 0 {
		t.linef("Not learnt from, since their words are too varied: %s.", join(r.Ignored))
	}
	if r.Prediction != nil {
		t.linef("Predicted %s: %s", to, figure(*r.Prediction))
	}
}
