package main

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize/english"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
)

func explainCommand() command {
	return command{
		name: "explain", operands: "PATH",
		summary: "Show where a file is, what it survives, how much is on flash, and why",
		example: "loris explain /mnt/tank/db.sqlite",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			target, err := client.Locate(in.operands[0])
			if err != nil {
				return err
			}
			x, err := client.Ask(ctx, in.client, target, api.Explain{File: target})
			if err == nil {
				report(in, x, printExplanation)
			}
			return err
		}),
	}
}

func printExplanation(t *terminal, x api.Explanation) {
	policy := fmt.Sprintf("raid=%s stripe=%dK tier=%s importance=%s compress=%s", x.RAID, x.Stripe>>10, x.Tier, x.Importance, x.Compress)
	if x.Pending {
		policy += " (its data has yet to follow)"
	}
	t.table([][]string{
		{"File:", x.Path}, {"Size:", printable.Size(x.Size)}, {"Policy:", policy},
		{"Survives:", survival(x)}, {"From flash:", fromFlash(x)}, {"Type:", x.Type},
		{"Value:", fmt.Sprintf("%.3g for its best unit", x.Value)},
		{"Wants:", join(x.Wants)}, {"Reason:", x.Reason},
	})
	printRanges(t, x.Ranges)
	printSpeeds(t, x)
	if len(x.Moves) > 0 {
		t.linef("")
	}
	for _, m := range x.Moves {
		t.linef("Moved %s at %s from %s to %s: %s", movedPart(m), m.Time.Local().Format(time.DateTime), join(m.From), join(m.To), m.Reason)
	}
}

func survival(x api.Explanation) string {
	switch {
	case x.Survives < 0:
		return "nothing: some of it is on devices that are away; see loris status"
	case x.Survives == 0:
		return "no loss of a device that holds it"
	case x.Survives == 1:
		return "the loss of any one device"
	}
	return fmt.Sprintf("the loss of any %d devices", x.Survives)
}

func fromFlash(x api.Explanation) string {
	var data int64
	for _, r := range x.Ranges {
		data += r.Length
	}
	if x.MoreRanges {
		data = x.Size
	}
	if x.OnFlash == 0 {
		return "none of it"
	}
	return fmt.Sprintf("%s (%s of %s)", printable.Share(x.OnFlash, data), printable.Size(x.OnFlash), printable.Size(data))
}

func printSpeeds(t *terminal, x api.Explanation) {
	if len(x.Speeds) == 0 {
		return
	}
	rows := [][]string{{"IF ON", "PREDICTED SPEED", "IO/S", "COMPARED", "LEARNT FROM"}}
	for _, s := range x.Speeds {
		source := "probes"
		if s.Moves > 0 {
			source += " and " + english.Plural(s.Moves, "move", "")
		}
		compared := fmt.Sprintf("%s times %s", figure(rounded(s.Ratio, 2)), x.SpeedsFrom)
		rows = append(rows, []string{s.Device, amount(s.Bandwidth) + "/s", figure(rounded(s.IOPS, 3)), compared, source})
	}
	t.linef("")
	t.table(rows)
}

// movedPart names what a move took of its file.
func movedPart(m api.Move) string {
	switch {
	case m.Length == 0:
		return "the whole file"
	case m.Offset == 0:
		return "the first " + printable.Size(m.Length)
	}
	return printable.Size(m.Length) + " from offset " + printable.Size(m.Offset)
}

func printRanges(t *terminal, ranges []api.Range) {
	if len(ranges) == 0 {
		return
	}
	rows := [][]string{{"OFFSET", "LENGTH", "RAID", "DEVICES", "VALUE", "THRESHOLD"}}
	for _, r := range ranges[:min(len(ranges), shownRanges)] {
		devices := join(r.Devices)
		if len(r.Cached) > 0 {
			devices += " (cached on " + join(r.Cached) + ")"
		}
		if !r.Whole {
			devices += " (lacks redundancy)"
		}
		threshold := fmt.Sprintf("%.3g, missed: not used enough for a move", r.Threshold)
		switch {
		case len(r.Cached) > 0:
			threshold = "-"
		case r.Met:
			threshold = fmt.Sprintf("%.3g, met: used enough for a move", r.Threshold)
		case r.Threshold == 0:
			threshold = "-"
		}
		rows = append(rows, []string{printable.Size(r.Offset), printable.Size(r.Length), r.RAID, devices, fmt.Sprintf("%.3g", r.Value), threshold})
	}
	t.linef("")
	t.table(rows)
	if len(ranges) > shownRanges {
		t.linef("There are more ranges, which --json lists.")
	}
}
