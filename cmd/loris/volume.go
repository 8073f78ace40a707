package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/lib/retention"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
	"loris/internal/wiring/state"
)

const volumeHelp = `With --keep, the mounted pool takes a snapshot in each hour, day, week or month in
which the volume has changed, and drops the old ones. It never drops yours.

A quota limits what du shows of the volume's files, without its snapshots. The
keys give the policy of files that have none from a folder:
` + settingsHelp

// volume reads the first operand as a volume's name.
func (in *invocation) volume() (api.Address, error) {
	a, err := api.ParseAddress(in.operands[0])
	if err == nil && a.Snapshot != "" {
		return a, misusef("%q names a snapshot: leave out @%s to name its volume", in.operands[0], a.Snapshot)
	}
	return a, misuse(err)
}

// volumeRequest is what create or set has been asked for.
type volumeRequest struct {
	address  api.Address
	settings api.VolumeSettings
	hasKeep  bool
}

// volumeAction declares the flags that create and set share. It sets the schedule after run.
func volumeAction(run func(context.Context, *invocation, volumeRequest) error) func(*pflag.FlagSet) action {
	return func(flags *pflag.FlagSet) action {
		quota := flags.String("quota", "", "the `SIZE` that its files may take, or none")
		raid := flags.String("raid", "", "the same as raid=`RAID`")
		schedule := flags.String("keep", "", "the `SCHEDULE` of snapshots, as in hourly=24,daily=7,weekly=4,monthly=12, or none")
		return func(ctx context.Context, in *invocation) error {
			a, err := in.volume()
			if err != nil {
				return err
			}
			keep, err := retention.Parse(*schedule)
			if err != nil && flags.Changed("keep") {
				return misusef("--keep: %w", err)
			}
			words := in.operands[1:]
			if flags.Changed("raid") {
				words = append(words, "raid="+*raid)
			}
			settings := api.VolumeSettings{HasQuota: flags.Changed("quota")}
			settings.Policy, err = parseKeys(words)
			if err != nil {
				return misuse(err)
			}
			if settings.HasQuota && keyword(*quota) != "none" {
				settings.Quota, err = file.ParseSize(*quota)
				if err != nil {
					return misusef("--quota: %w, or none", err)
				}
			}
			if err := run(ctx, in, volumeRequest{a, settings, flags.Changed("keep")}); err != nil || !flags.Changed("keep") {
				return err
			}
			_, err = client.Do(ctx, in.client, a.Pool, api.SetKeep{Address: a, Keep: keep})
			return err
		}
	}
}

func volumeCreateCommand() command {
	return command{
		name: "volume create", operands: "POOL/VOLUME [KEY=VALUE...]",
		summary: "Make a volume, which shares the pool's devices and free space",
		details: volumeHelp,
		example: "loris volume create tank/logs compress=zstd --quota 20G",
		define: volumeAction(func(ctx context.Context, in *invocation, r volumeRequest) error {
			if r.address.Volume == "" {
				return misusef("%q names no new volume: write it as %s/NAME", in.operands[0], r.address.Pool)
			}
			_, err := client.Do(ctx, in.client, r.address.Pool, api.CreateVolume{Address: r.address, Settings: r.settings})
			return err
		}),
	}
}

func volumeSetCommand() command {
	return command{
		name: "volume set", operands: "POOL[/VOLUME] [KEY=VALUE...]",
		summary: "Change a volume's quota, schedule of snapshots or default policy, and wait for its data to follow",
		details: volumeHelp,
		example: "loris volume set tank/logs raid=none --quota none",
		define: volumeAction(func(ctx context.Context, in *invocation, r volumeRequest) error {
			if !r.settings.HasQuota && len(r.settings.Policy) == 0 {
				if r.hasKeep {
					return nil
				}
				return misusef("volume set needs --quota, --keep or a KEY=VALUE, as in: loris volume set %s --quota 20G", in.operands[0])
			}
			in.working("applying the policy")
			_, err := client.Do(ctx, in.client, r.address.Pool, api.SetVolume{Address: r.address, Settings: r.settings})
			return err
		}),
	}
}

func volumeDestroyCommand() command {
	return command{
		name: "volume destroy", operands: "POOL/VOLUME",
		summary: "Remove an unmounted volume with all its files",
		details: "This cannot be undone. The volume main cannot be destroyed.",
		example: "loris volume destroy tank/logs",
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "destroy its snapshots too")
			return func(ctx context.Context, in *invocation) error {
				a, err := in.volume()
				if err == nil {
					in.working("destroying")
					_, err = client.Do(ctx, in.client, a.Pool, api.DestroyVolume{Address: a, Force: *force})
				}
				return err
			}
		},
	}
}

// parseNewVolume reads the name of a new volume in a pool, as NAME or as POOL/NAME.
func parseNewVolume(text string, pool state.Name) (string, error) {
	if !strings.Contains(text, "/") {
		text = string(pool) + "/" + text
	}
	a, err := api.ParseAddress(text)
	switch {
	case err != nil:
		return "", misuse(err)
	case a.Snapshot != "":
		return "", misusef("%q names a snapshot: leave out @%s to name a volume", text, a.Snapshot)
	case !strings.EqualFold(string(a.Pool), string(pool)):
		return "", misusef("%q is not in pool %s: loris replicate copies a volume to another pool", text, pool)
	}
	return a.Volume, nil
}

func volumeCloneCommand() command {
	return command{
		name: "volume clone", operands: "POOL[/VOLUME]@NAME POOL/NEW",
		summary: "Make a writable volume from a snapshot, sharing its data",
		details: "The new volume does not depend on the snapshot, so either can be destroyed. It has the\n" +
			"snapshot's default policy, but no quota and no schedule.",
		example: "loris volume clone tank/home@monday tank/trial",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			a, err := parseSnapshot(in.operands[0])
			if err != nil {
				return err
			}
			name, err := parseNewVolume(in.operands[1], a.Pool)
			if err == nil {
				in.working("cloning")
				_, err = client.Do(ctx, in.client, a.Pool, api.CloneVolume{Snapshot: a, Name: name})
			}
			return err
		}),
	}
}

func volumeRenameCommand() command {
	return command{
		name: "volume rename", operands: "POOL/OLD NEW",
		summary: "Give an unmounted volume another name",
		details: "Its snapshots go along. The volume main cannot be renamed.",
		example: "loris volume rename tank/trial home",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			a, err := in.volume()
			if err != nil {
				return err
			}
			name, err := parseNewVolume(in.operands[1], a.Pool)
			if err == nil {
				_, err = client.Do(ctx, in.client, a.Pool, api.RenameVolume{Address: a, Name: name})
			}
			return err
		}),
	}
}

func volumeListCommand() command {
	return command{
		name: "volume list", operands: "POOL",
		summary: "List a pool's volumes, with their quotas, default policies and snapshots",
		details: "SNAPSHOTS USE is what destroying all of a volume's snapshots would free, with every copy.",
		example: "loris volume list tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			volumes, err := do[api.List[api.Volume]](ctx, in, api.ListVolumes{})
			if err == nil {
				report(in, volumes, printVolumes)
			}
			return err
		}),
	}
}

func printVolumes(t *terminal, volumes api.List[api.Volume]) {
	rows := [][]string{{"VOLUME", "USED", "QUOTA", "RAID", "TIER", "COMPRESS", "SNAPSHOTS", "SNAPSHOTS USE", "KEEP", "MOUNTED ON"}}
	for _, v := range volumes {
		quota := "none"
		if v.Quota > 0 {
			quota = printable.Size(v.Quota)
		}
		rows = append(rows, []string{
			v.Name, printable.Size(v.Used), quota, v.RAID, v.Tier, v.Compress,
			strconv.Itoa(v.Snapshots), printable.Size(v.SnapshotsUsed), v.Keep, join(v.Mounts),
		})
	}
	t.table(rows)
}
