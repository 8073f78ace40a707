package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"loris/internal/lib/tap"
	"loris/internal/wiring/api"
)

func traceCommand() command {
	return command{
		name: "trace", operands: "POOL",
		summary: "Record a mounted pool's reads and writes, for loris tier replay",
		details: "The trace has no file names and no data. It ends after --for, at Ctrl-C, or when the pool\n" +
			"is unmounted. It is gzipped if FILE ends in .gz. The pool never waits for the recorder.",
		example: "loris trace tank --output day.csv.gz --for 24h",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			output := flags.String("output", "", "the `FILE` to write, or - for standard output")
			length := flags.Duration("for", 0, "record for this `TIME`, such as 90s or 24h, instead of until Ctrl-C")
			return func(ctx context.Context, in *invocation) error {
				switch {
				case *output == "":
					return misusef("trace needs --output FILE")
				case *output == "-" && in.json:
					return misusef("the trace and --json cannot share standard output: name a file with --output")
				case flags.Changed("for") && *length <= 0:
					return misusef("invalid time %v for --for: use one above zero, such as 90s or 24h", *length)
				}
				if *length > 0 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, *length)
					defer cancel()
				}
				return recordTrace(ctx, in, *output)
			}
		},
	}
}

func recordTrace(ctx context.Context, in *invocation, output string) error {
	pool, err := in.pool()
	if err != nil {
		return err
	}
	var trace *traceFile
	traced, err := in.client.Trace(ctx, pool, func(requests []tap.Request) (err error) {
		if trace == nil {
			trace, err = createTraceFile(output)
			if err != nil {
				return err
			}
			in.working("recording; Ctrl-C ends it")
		}
		return trace.add(requests)
	})
	if trace == nil {
		return err
	}
	// What was recorded before a failure is kept.
	closeErr := trace.close()
	if err != nil {
		return err
	}
	if closeErr != nil {
		return closeErr
	}
	noteLosses(in.terminal, traced)
	if output != "-" {
		report(in, traced, func(t *terminal, r api.Traced) {
			t.linef("Recorded %d requests in %v. Try a policy on them with: loris tier replay %s",
				r.Requests, time.Duration(r.Seconds*float64(time.Second)).Round(time.Second), output)
		})
	}
	return nil
}

func noteLosses(t *terminal, traced api.Traced) {
	if traced.Lost > 0 {
		t.Note(fmt.Sprintf("the trace lacks %d requests, because the recorder fell behind: write it to a faster device", traced.Lost))
	}
	if traced.Gaps > 0 {
		t.Note("the trace has a gap, because the recorder was stopped for a while or the pool was mounted anew")
	}
}
