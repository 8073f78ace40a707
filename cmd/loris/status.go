package main

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

func statusCommand() command {
	return command{
		name: "status", operands: "POOL",
		summary: "Show a pool's devices, errors and lost files, and what to do next",
		example: "loris status tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			pool, err := in.pool()
			if err != nil {
				return err
			}
			in.key.noPrompt = true
			status, err := in.client.Status(ctx, pool)
			if err == nil {
				report(in, status, printStatus)
			}
			return err
		}),
	}
}

// doForStatus gives a command to a pool, and prints the status that it answers with.
func doForStatus[C api.Command[api.Status]](ctx context.Context, in *invocation, command C) error {
	status, err := do[api.Status](ctx, in, command)
	if err == nil {
		report(in, status, printStatus)
	}
	return err
}

func printStatus(t *terminal, st api.Status) {
	where := "not mounted"
	if st.ReadOnly {
		where = "mounted read-only on " + strings.Join(st.Mounts, ", ")
	} else if len(st.Mounts) > 0 {
		where = "mounted on " + strings.Join(st.Mounts, ", ")
	}
	t.linef("Pool %s is %s, and %s.", st.Name, st.State, where)
	if st.State == api.Locked {
		t.paragraphs("\nNext step: " + st.Next)
		return
	}
	if st.Encrypted {
		t.linef("It is encrypted.")
	}
	if st.RAID != "" {
		t.linef("With raid %s, %s of %s is free.", st.RAID, printable.Size(st.Free), printable.Size(st.Size))
	}
	if copies := st.CachedCopies(); copies != "" {
		t.linef("%s.", copies)
	}
	if !st.Scrubbed.IsZero() {
		t.linef("The last scrub ended at %s.", st.Scrubbed.Local().Format(time.DateTime))
	}
	if len(st.Metrics) > 0 {
		t.linef("Metrics are at %s", strings.Join(st.Metrics, " and "))
	}
	t.linef("")
	printDevices(t, st.Devices)
	if len(st.Jobs) > 0 {
		t.linef("")
		t.table(jobRows(st.Jobs))
	}
	if remarks := st.Remarks(); len(remarks) > 0 {
		t.linef("")
		for _, remark := range remarks {
			t.linef("%s.", remark)
		}
	}
	printLosses(t, st.Losses)
	if st.Next != "" {
		t.paragraphs("\nNext step: " + st.Next)
	}
}

func printDevices(t *terminal, devices []api.DeviceStatus) {
	rows := [][]string{{"DEVICE", "STATE", "CLASS", "LAYOUT", "SIZE", "USED", "READ-ERR", "WRITE-ERR", "SUM-ERR", "PATH"}}
	count := func(n int64) string { return strconv.FormatInt(n, 10) }
	for _, d := range devices {
		state := string(d.State)
		switch {
		case d.Late():
			state += ", not answering"
		case d.Slow:
			state += ", slow"
		}
		if d.Leaving {
			state += ", evacuating"
		}
		rows = append(rows, []string{
			string(d.Name), state, d.Class, d.Layout, printable.Size(d.Size), printable.Size(d.Used),
			count(d.ReadErrors), count(d.WriteErrors), count(d.ChecksumErrors), cmp.Or(d.Path, "-"),
		})
	}
	t.table(rows)
}

func printLosses(t *terminal, l api.Losses) {
	if len(l.LostFiles) > 0 {
		t.paragraphs("\nFiles with data that cannot be read:")
	}
	for _, path := range l.LostFiles {
		t.linef("  %s", path)
	}
	if l.MoreLost {
		t.linef("There are more: only the first %d are listed.", len(l.LostFiles))
	}
}
