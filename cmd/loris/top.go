package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rivo/uniseg"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

// What a terminal is told: to show a screen of its own without a cursor, to return
// from that, and to draw from the top.
const (
	enterScreen, leaveScreen = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"
	toTop, endLine, endPage  = "\x1b[H", "\x1b[K", "\x1b[J"
)

// view is one look at a pool.
type view struct {
	api.Activity
	Pool    string                     `json:"pool"`
	Devices api.List[api.DeviceStatus] `json:"devices"`
	Resting string                     `json:"resting"`
	Jobs    api.List[api.Job]          `json:"jobs"`

	before []api.DeviceTraffic // of the last look, if there was one
}

func topCommand() command {
	return command{
		name: "top", operands: "POOL",
		summary: "Watch the devices, the jobs, the hit ratio, the hottest files and the moves",
		details: "Press q to leave. Without a terminal, or with --once or --json, it prints one view,\n" +
			"whose rates are those since the pool was mounted. IDLE is the time since a device's last request.",
		example: "loris top tank",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			every := flags.Duration("interval", 2*time.Second, "the `TIME` between views")
			once := flags.Bool("once", false, "print one view")
			return func(ctx context.Context, in *invocation) error {
				if *every < 100*time.Millisecond || *every > time.Hour {
					return misusef("invalid interval %v: use 100ms to 1h", *every)
				}
				v, err := lookAt(ctx, in)
				if err != nil {
					return err
				}
				if screen, ok := in.out.(*os.File); ok && term.IsTerminal(int(screen.Fd())) && !*once && !in.json {
					return watch(ctx, in, screen, v, *every)
				}
				report(in, v, func(t *terminal, v view) { printView(t, v, 10) })
				return nil
			}
		},
	}
}

func lookAt(ctx context.Context, in *invocation) (view, error) {
	status, err := do[api.Status](ctx, in, api.GetStatus{})
	if err != nil {
		return view{}, err
	}
	activity, err := do[api.Activity](ctx, in, api.GetActivity{})
	return view{activity, in.operands[0], status.Devices, status.Resting, status.Jobs, nil}, err
}

// watch draws views until the user leaves.
func watch(ctx context.Context, in *invocation, screen *os.File, v view, every time.Duration) (err error) {
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	if before, err := term.MakeRaw(int(os.Stdin.Fd())); err == nil {
		defer func() { _ = term.Restore(int(os.Stdin.Fd()), before) }() // the terminal may be gone
		go awaitKey(leave)
	}
	in.write([]byte(enterScreen))
	defer in.write([]byte(leaveScreen))
	for err == nil && in.failure == nil {
		width, height, _ := term.GetSize(int(screen.Fd()))
		in.write(page(v, cmp.Or(width, 80), cmp.Or(height, 24)))
		select {
		case <-ctx.Done():
		case <-time.After(every):
			before := v.Traffic
			v, err = lookAt(ctx, in)
			v.before = before
		}
		select {
		case <-ctx.Done():
			return nil
		default:
		}
	}
	return err
}

func awaitKey(leave func()) {
	defer leave()
	const control = 0x1f
	for key := []byte{0}; !slices.Contains([]byte{'q', 'Q', 'c' & control, 'd' & control}, key[0]); {
		if _, err := os.Stdin.Read(key); err != nil {
			return
		}
	}
}

// page returns what draws a view on a screen of some size.
func page(v view, width, height int) []byte {
	const otherLines = 12
	var text bytes.Buffer
	printView(&terminal{out: &text}, v, max(1, (height-len(v.Devices)-min(2*len(v.Jobs), 2)-len(v.Jobs)-otherLines)/2))
	lines := strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")
	lines = lines[:min(len(lines), height)]
	for i, line := range lines {
		lines[i] = clip(line, width-1) + endLine
	}
	return []byte(toTop + strings.Join(lines, "\r\n") + endPage)
}

// clip cuts a line to some columns.
func clip(line string, columns int) string {
	for letters := uniseg.NewGraphemes(line); letters.Next(); {
		columns -= letters.Width()
		if columns < 0 {
			end, _ := letters.Positions()
			return line[:end]
		}
	}
	return line
}

// hitsSince returns the hit ratio of the minutes that end after some time ago.
func hitsSince(minutes []api.Hits, ago time.Duration) string {
	var hits, requests int64
	for _, m := range minutes {
		if time.Since(m.Start) < ago+time.Minute {
			hits, requests = hits+m.Hits, requests+m.Requests
		}
	}
	return printable.Share(hits, requests)
}

// printView lists up to some rows of files, and as many of moves.
func printView(t *terminal, v view, rows int) {
	t.linef("Pool %s, policy %s, at %s", v.Pool, v.Policy, time.Now().Format(time.TimeOnly))
	t.linef("Hit ratio: %s in a minute, %s in an hour, %s of all %d requests were served by flash",
		hitsSince(v.Minutes, time.Minute), hitsSince(v.Minutes, time.Hour), printable.Share(v.Hits, v.Requests), v.Requests)
	t.linef("Moved: %s up, %s down; %s written by moves and cached copies in a day", printable.Size(v.PromotedBytes), printable.Size(v.DemotedBytes), printable.Size(v.Written))
	if v.Resting != "" {
		t.linef("Tiering is paused: %s", v.Resting)
	}
	files := [][]string{{"SEEKS", "TRAFFIC", "HOT", "FLASH", "HOTTEST FILES"}}
	for _, h := range v.Hottest[:min(len(v.Hottest), rows)] {
		files = append(files, []string{fmt.Sprintf("%.0f", h.Seeks), printable.Size(int64(h.Bytes)), printable.Size(h.Hot), printable.Share(h.Fast, h.Hot), h.Path})
	}
	moves := [][]string{{"TIME", "SIZE", "FROM", "TO", "LAST MOVES"}}
	for _, m := range slices.Backward(v.Moves[max(0, len(v.Moves)-rows):]) {
		what := cmp.Or(m.Path, "(removed)")
		if m.Length > 0 {
			what += " at " + printable.Size(m.Offset)
		}
		what += ": " + m.Reason
		moves = append(moves, []string{m.Time.Local().Format(time.TimeOnly), printable.Size(m.Bytes), join(m.From), join(m.To), what})
	}
	for _, table := range [][][]string{deviceRows(v, v.before), jobRows(v.Jobs), files, moves} {
		if len(table) > 0 {
			t.linef("")
			t.table(table)
		}
	}
}
