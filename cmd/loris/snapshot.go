package main

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
)

// doToSnapshot gives a command about the snapshot that the first operand names.
func doToSnapshot[C api.Command[api.Done]](ctx context.Context, in *invocation, command func(api.Address) C) error {
	a, err := api.ParseAddress(in.operands[0])
	if err != nil {
		return misuse(err)
	}
	if a.Snapshot == "" {
		return misusef("%q names no snapshot: write it as %s@NAME", in.operands[0], in.operands[0])
	}
	_, err = client.Do[api.Done](ctx, in.client, a.Pool, command(a))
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
		name: "snapshot destroy", operands: "POOL[/VOLUME]@NAME",
		summary: "Remove a snapshot",
		details: "This cannot be undone. In a mounted pool, its space returns in the background.",
		example: "loris snapshot destroy tank/home@monday",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("destroying")
			return doToSnapshot(ctx, in, func(a api.Address) api.DestroySnapshot { return api.DestroySnapshot{Address: a} })
		}),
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
		details: "FREES counts every copy on the devices. Data that several snapshots hold counts\nfor none of them.",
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
	rows := [][]string{{"SNAPSHOT", "TAKEN", "FREES", "MOUNTED ON"}}
	for _, s := range snapshots {
		rows = append(rows, []string{pool + "/" + s.Volume + "@" + s.Name, s.Taken.Local().Format(time.DateTime), printable.Size(s.Exclusive), join(s.Mounts)})
	}
	t.table(rows)
}
