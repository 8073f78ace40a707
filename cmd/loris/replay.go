package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/plugins/replay"
)

func tierReplayCommand() command {
	return command{
		name: "tier replay", operands: "TRACE [KEY=VALUE...]",
		summary: "Try a tiering policy on a trace of block requests",
		details: "The trace is SPC, MSR Cambridge, CSV with a header, the text of blkparse, or an iolog of\n" +
			"fio. It may be gzipped, and - is standard input. It runs on a simulated SSD and disk, and\n" +
			"needs no pool. The settings are those of loris tier set.",
		example: "loris tier replay Financial1.spc.gz --ssd 20%",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			var o replay.Options
			policy := flags.String("policy", "value", "the policy's `NAME`: value, ilm, rank, lru or off")
			flags.StringVar(&o.SSD, "ssd", "10%", "the SSD's `SIZE`, or its share of the units that the trace touches")
			flags.StringVar(&o.Unit, "unit", "1M", "the `SIZE` of what moves as one; value caches by the mebibyte all the same")
			return func(ctx context.Context, in *invocation) (err error) {
				words := in.operands[1:]
				if flags.Changed("policy") {
					words = append(words, "policy="+*policy)
				}
				o.Settings, err = parseSettings(words, "tier set POOL")
				if err != nil {
					return err
				}
				r, err := replay.New(o)
				if err != nil {
					return misuse(err)
				}
				result, err := replayFile(ctx, in, r, in.operands[0])
				if err == nil {
					report(in, result, printReplay)
				}
				return err
			}
		},
	}
}

func replayFile(ctx context.Context, in *invocation, r *replay.Replay, path string) (result replay.Result, err error) {
	trace, length, err := openTrace(path)
	if err == nil {
		in.working("replaying")
		result, err = r.Run(ctx, trace, func(read int64) { in.Progress(read, 2*length) })
		_ = trace.Close() // it was only read
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok && failure.Path == path {
		err = fmt.Errorf("%w: name a file that holds a trace", failure.Err)
	}
	if err != nil {
		return result, fmt.Errorf("cannot replay %q: %w", path, err)
	}
	return result, nil
}

// openTrace copies a pipe to a file without a name, as a trace is read twice.
func openTrace(path string) (_ *os.File, length int64, err error) {
	source := os.Stdin
	if path != "-" {
		source, err = os.Open(path)
		if err != nil {
			return nil, 0, err
		}
	}
	if info, err := source.Stat(); err == nil && info.Mode().IsRegular() {
		return source, info.Size(), nil
	}
	defer func() { _ = source.Close() }() // it was only read
	spool, err := os.CreateTemp("", "loris-trace")
	if err != nil {
		return nil, 0, err
	}
	err = os.Remove(spool.Name())
	if err == nil {
		length, err = io.Copy(struct{ io.Writer }{spool}, struct{ io.Reader }{source})
	}
	if err == nil {
		_, err = spool.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, 0, errors.Join(err, spool.Close())
	}
	return spool, length, nil
}

func printReplay(t *terminal, r replay.Result) {
	against := func(ms float64) string {
		if r.Baseline == 0 || r.Off == 0 {
			return fmt.Sprintf("%.3g ms", ms)
		}
		return fmt.Sprintf("%.3g ms, %.2f of the baseline and %.2f of off", ms, ms/r.Baseline, ms/r.Off)
	}
	moves := fmt.Sprintf("%d, which wrote %s to the SSD", r.Moves, printable.Size(r.SSDWrites))
	if r.Unfolded > 0 {
		moves += fmt.Sprintf("; the small writes to %d MiB are still to be folded", r.Unfolded)
	}
	t.table([][]string{
		{"Policy:", r.Policy},
		{"Requests:", fmt.Sprintf("%d, to %d units of %s", r.Requests, r.Units, printable.Size(r.Unit))},
		{"SSD:", fmt.Sprintf("%d units (%s), which served %.0f%% of the requests", r.SSDUnits, printable.Size(int64(r.SSDUnits)*r.Unit), 100*r.HitRatio)},
		{"Moves:", moves},
		{"Baseline:", fmt.Sprintf("%.3g ms a request, with the lowest units on the SSD for good", r.Baseline)},
		{"Off:", fmt.Sprintf("%.3g ms a request, with all data on the disk", r.Off)},
		{"No SSD:", fmt.Sprintf("%.3g ms a request, with the daemon's reading ahead and batches of writes, which value counts on", r.NoSSD)},
		{"Mean:", against(r.Mean)},
		{"With moves:", against(r.MeanWithMoves)},
	})
}
