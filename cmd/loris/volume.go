package main

import (
	"context"
	"strconv"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
)

const volumeHelp = `A quota limits what du shows of the volume's files, without its snapshots. The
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

// volumeAction declares the flags that create and set share.
func volumeAction(run func(context.Context, *invocation, api.Address, api.VolumeSettings) error) func(*pflag.FlagSet) action {
	return func(flags *pflag.FlagSet) action {
		quota := flags.String("quota", "", "the `SIZE` that its files may take, or none")
		raid := flags.String("raid", "", "the same as raid=`RAID`")
		return func(ctx context.Context, in *invocation) error {
			a, err := in.volume()
			if err != nil {
				return err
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
			return run(ctx, in, a, settings)
		}
	}
}

func volumeCreateCommand() command {
	return command{
		name: "volume create", operands: "POOL/VOLUME [KEY=VALUE...]",
		summary: "Make a volume, which shares the pool's devices and free space",
		details: volumeHelp,
		example: "loris volume create tank/logs compress=zstd --quota 20G",
		define: volumeAction(func(ctx context.Context, in *invocation, a api.Address, settings api.VolumeSettings) error {
			if a.Volume == "" {
				return misusef("%q names no new volume: write it as %s/NAME", in.operands[0], a.Pool)
			}
			_, err := client.Do(ctx, in.client, a.Pool, api.CreateVolume{Address: a, Settings: settings})
			return err
		}),
	}
}

func volumeSetCommand() command {
	return command{
		name: "volume set", operands: "POOL[/VOLUME] [KEY=VALUE...]",
		summary: "Change a volume's quota or default policy, and wait for its data to follow",
		details: volumeHelp,
		example: "loris volume set tank/logs raid=none --quota none",
		define: volumeAction(func(ctx context.Context, in *invocation, a api.Address, settings api.VolumeSettings) error {
			if !settings.HasQuota && len(settings.Policy) == 0 {
				return misusef("volume set needs --quota or a KEY=VALUE, as in: loris volume set %s --quota 20G", in.operands[0])
			}
			in.working("applying the policy")
			_, err := client.Do(ctx, in.client, a.Pool, api.SetVolume{Address: a, Settings: settings})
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

func volumeListCommand() command {
	return command{
		name: "volume list", operands: "POOL",
		summary: "List a pool's volumes, with their quotas and default policies",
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
	rows := [][]string{{"VOLUME", "USED", "QUOTA", "RAID", "TIER", "COMPRESS", "SNAPSHOTS", "MOUNTED ON"}}
	for _, v := range volumes {
		quota := "none"
		if v.Quota > 0 {
			quota = printable.Size(v.Quota)
		}
		rows = append(rows, []string{v.Name, printable.Size(v.Used), quota, v.RAID, v.Tier, v.Compress, strconv.Itoa(v.Snapshots), join(v.Mounts)})
	}
	t.table(rows)
}
