package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
	"loris/internal/wiring/state"
	"loris/planner"
)

// planPool plans in this process, so that a daemon reads no file of the user's.
func planPool(ctx context.Context, in *invocation, word string) error {
	name, err := state.ParseName(word)
	if err != nil {
		return misuse(err)
	}
	pool, err := client.Do(ctx, in.client, name, api.Survey{})
	if err != nil {
		return err
	}
	in.working("planning")
	var advice planner.Advice
	if len(in.operands) > 0 {
		advice, err = fromFile(in.operands[0], func(file io.Reader) (planner.Advice, error) { return planner.Advise(ctx, pool, file) })
	} else {
		advice, err = planner.Advise(ctx, pool, nil)
		if err != nil {
			err = fmt.Errorf("pool %s: %w", name, err)
		}
	}
	if err == nil {
		report(in, advice, printAdvice)
	}
	return err
}

func printAdvice(t *terminal, a planner.Advice) {
	printAssumptions(t, a)
	rows := [][]string{{"VOLUME", "RAID", "LOSS A YEAR", "USABLE", "IO/S", "BANDWIDTH", "VERDICT"}}
	for _, v := range a.Volumes {
		for i, o := range slices.Concat([]planner.Option{v.Option}, v.RunnersUp) {
			verdict := "runner-up"
			switch now := o.RAID == v.Present; {
			case i == 0 && now:
				verdict = "recommended, as it is now"
			case i == 0:
				verdict = "recommended"
			case now:
				verdict = "as it is now"
			}
			rows = append(rows, []string{v.Name, o.RAID, odds(o.AFR), amount(o.Usable), figure(o.IOPS), amount(o.Bandwidth) + "/s", verdict})
		}
	}
	t.linef("")
	t.table(rows)
	t.linef("")
	for _, d := range a.Datasets {
		if d.M == d.N {
			t.linef("Volume %s would not survive the loss of a device: keep a backup, or add devices.", d.Name)
		}
	}
	for _, d := range a.Devices {
		if d.Buy {
			t.linef("Buy %s for %s, and put its path in place of a PATH below.", d.Name, figure(d.Cost))
		}
	}
	t.linef("Nothing has been changed. To apply this, run:")
	for _, command := range a.Commands {
		t.linef("  %s", command)
	}
}

func printAssumptions(t *terminal, a planner.Advice) {
	percent := func(share float64) string { return figure(rounded(100*share, 3)) + "%" }
	t.linef("Prices, power and failure rates are defaults, unless a FILE gave them:")
	rows := [][]string{{"DEVICE", "CLASS", "ROOM", "PRICE", "POWER", "FAILS A YEAR"}}
	for _, d := range a.Devices {
		rows = append(rows, []string{d.Name, d.Class, amount(d.Size), figure(rounded(d.Cost, 3)), figure(d.Power) + " W", percent(d.AFR)})
	}
	t.table(rows)
	rows = [][]string{{"VOLUME", "DATA", "REQUESTS A DAY", "SIZE", "RANDOM", "READS", "HISTORY"}}
	for _, v := range a.Volumes {
		history := "none"
		if v.Observed {
			history = "observed"
		}
		rows = append(rows, []string{v.Name, amount(v.Size), figure(rounded(v.Demand*86400, 3)), amount(v.IOSize), percent(v.Random), percent(v.Read), history})
	}
	t.linef("")
	t.table(rows)
}
