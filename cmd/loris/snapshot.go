package main

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
)

// parseSnapshot reads the address of a snapshot.
func parseSnapshot(text string) (api.Address, error) {
	a, err := api.ParseAddress(text)
	if err == nil && a.Snapshot == "" {
		return a, misusef("%q names no snapshot: write it as %s@NAME", text, text)
	}
	return a, misuse(err)
}

// parseSibling reads another snapshot of the same volume: by its address, or as NAME or @NAME.
func parseSibling(text string, of api.Address) (api.Address, error) {
	volume := string(of.Pool) + "/" + cmp.Or(of.Volume, "main")
	if name := strings.TrimPrefix(strings.TrimSpace(text), "@"); !strings.ContainsAny(name, "@/") {
		text = volume + "@" + name
	}
	a, err := parseSnapshot(text)
	if err == nil && !strings.EqualFold(string(a.Pool)+"/"+cmp.Or(a.Volume, "main"), volume) {
		return a, misusef("%q is no snapshot of %s: name two snapshots of one volume", text, volume)
	}
	return a, err
}

// doToSnapshot gives a command about the snapshot that the first operand names.
func doToSnapshot[C api.Command[api.Done]](ctx context.Context, in *invocation, command func(api.Address) C) error {
	a, err := parseSnapshot(in.operands[0])
	if err == nil {
		_, err = client.Do[api.Done](ctx, in.client, a.Pool, command(a))
	}
	return err
}

func snapshotCreateCommand() command {
	return command{
		name: "snapshot create", operands: "POOL[/VOLUME]@NAME",
		summary: "Take a snapshot of a volume",
		details: "It holds every write that has returned, and is durable at once. It shows, read-only,\n" +
			"under .snapshots/NAME in the volume's root, and can be mounted by itself.",
		example: "loris snapshot create tank/home@monday",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			return doToSnapshot(ctx, in, func(a api.Address) api.CreateSnapshot { return api.CreateSnapshot{Address: a} })
		}),
	}
}

func snapshotDestroyCommand() command {
	return command{
		name: "snapshot destroy", operands: "POOL[/VOLUME]@NAME...",
		summary: "Remove snapshots, or show what that would free",
		details: "NAME may be a list, as in monday,friday, or a range, as in monday%friday. A range without\n" +
			"one of its ends runs from the oldest snapshot, or to the newest. All are removed, or none.\n" +
			"This cannot be undone. In a mounted pool, their space returns in the background.",
		example: "loris snapshot destroy tank/home@monday%friday --dry-run",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			dryRun := flags.Bool("dry-run", false, "only list them, and show what they would free together")
			return func(ctx context.Context, in *invocation) error { return destroySnapshots(ctx, in, *dryRun) }
		},
	}
}

func destroySnapshots(ctx context.Context, in *invocation, dryRun bool) error {
	request := api.DestroySnapshots{DryRun: dryRun}
	for _, operand := range in.operands {
		ranges, err := api.ParseSnapshotRanges(operand)
		if err != nil {
			return misuse(err)
		}
		request.Ranges = append(request.Ranges, ranges...)
	}
	first := request.Ranges[0]
	for _, r := range request.Ranges {
		if !strings.EqualFold(string(r.Volume.Pool), string(first.Volume.Pool)) {
			return misusef("the snapshots are of two pools, %s and %s: give a command for each", first.Volume.Pool, r.Volume.Pool)
		}
	}
	in.working("destroying")
	if len(request.Ranges) == 1 && !strings.Contains(in.operands[0], "%") && !dryRun && !in.json {
		return doToSnapshot(ctx, in, func(a api.Address) api.DestroySnapshot { return api.DestroySnapshot{Address: a} })
	}
	done, err := client.Do(ctx, in.client, first.Volume.Pool, request)
	if err == nil {
		report(in, done, printDestroyed)
	}
	return err
}

func printDestroyed(t *terminal, d api.Destroyed) {
	count, frees := english.Plural(len(d.Snapshots), "snapshot", ""), printable.Size(d.Frees)
	for _, name := range d.Snapshots {
		t.linef("%s", name)
	}
	if d.DryRun {
		t.linef("Destroying %s would free %s.", count, frees)
	} else {
		t.linef("Destroyed %s, which frees %s.", count, frees)
	}
}

func snapshotDiffCommand() command {
	return command{
		name: "snapshot diff", operands: "POOL[/VOLUME]@OLD POOL[/VOLUME]@NEW",
		summary: "List what was added, removed, modified and renamed between two snapshots",
		details: "A renamed folder is one line. The second snapshot may be given by its name alone.",
		example: "loris snapshot diff tank/home@monday tank/home@tuesday",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			old, err := parseSnapshot(in.operands[0])
			if err != nil {
				return err
			}
			next, err := parseSibling(in.operands[1], old)
			if err != nil {
				return err
			}
			in.working("comparing")
			differences, err := client.Do(ctx, in.client, old.Pool, api.DiffSnapshots{Old: old, New: next})
			if err == nil {
				report(in, differences, printDifferences)
			}
			return err
		}),
	}
}

func printDifferences(t *terminal, differences api.List[api.Difference]) {
	for _, d := range differences {
		if d.OldPath != "" {
			t.linef("%-8s  %s -> %s", d.Change, d.OldPath, d.Path)
		} else {
			t.linef("%-8s  %s", d.Change, d.Path)
		}
	}
}

func snapshotRollbackCommand() command {
	return command{
		name: "snapshot rollback", operands: "POOL[/VOLUME]@NAME",
		summary: "Make an unmounted volume what it was at a snapshot",
		details: "All changes since then are lost for good. The snapshot itself stays.",
		example: "loris snapshot rollback tank/home@monday",
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "destroy the later snapshots")
			return func(ctx context.Context, in *invocation) error {
				in.working("rolling back")
				return doToSnapshot(ctx, in, func(a api.Address) api.Rollback { return api.Rollback{Address: a, Force: *force} })
			}
		},
	}
}

func snapshotListCommand() command {
	return command{
		name: "snapshot list", operands: "POOL[/VOLUME]",
		summary: "List snapshots, and what destroying each would free",
		details: "FREES counts every copy on the devices. Data that several snapshots hold counts\n" +
			"for none of them: volume list and snapshot destroy --dry-run measure them together.",
		example: "loris snapshot list tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			a, err := in.volume()
			if err != nil {
				return err
			}
			in.working("measuring")
			snapshots, err := client.Do(ctx, in.client, a.Pool, api.ListSnapshots{Address: a})
			if err == nil {
				report(in, snapshots, func(t *terminal, list api.List[api.Snapshot]) { printSnapshots(t, string(a.Pool), list) })
			}
			return err
		}),
	}
}

func printSnapshots(t *terminal, pool string, snapshots api.List[api.Snapshot]) {
	if len(snapshots) == 0 {
		t.linef("There are no snapshots. Take one with loris snapshot create.")
		return
	}
	rows := [][]string{{"SNAPSHOT", "TAKEN", "FREES", "KEPT FOR", "MOUNTED ON"}}
	for _, s := range snapshots {
		name := pool + "/" + s.Volume + "@" + s.Name
		rows = append(rows, []string{name, s.Taken.Local().Format(time.DateTime), printable.Size(s.Exclusive), join(s.KeptFor), join(s.Mounts)})
	}
	t.table(rows)
}
