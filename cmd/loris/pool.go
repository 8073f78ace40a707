package main

import (
	"cmp"
	"context"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

func deviceHelp() string {
	return `DEVICE is PATH[,KEY=VALUE...], a block device or an image file. The keys:
  name=NAME         its name in the pool (the path's last element)
  size=SIZE         make the image file, at this size
  layout=LAYOUT     ` + english.WordSeries(spec.LayoutNames(), "or") + ` (extent, and log for every second HDD)
  class=CLASS       ssd, hdd or remote, in place of the probe
  speeds=A/B/C/D    in place of the probe: sequential read and write in MB/s,
                    then random read and write in IO/s
  emulate=CLASS     add the delays of an ssd or an hdd, for demos and tests

A bucket is s3://BUCKET/PREFIX,endpoint=URL[,KEY=VALUE...]. Its keys are name, size,
speeds, region, credentials, profile and timeout.`
}

const forceHelp = "format a device that holds a filesystem, a partition table or a pool"

func createCommand() command {
	return command{
		name: "create", operands: "POOL DEVICE...",
		summary: "Make a pool of some devices",
		details: deviceHelp() + "\n\nRAID is none, mirror[:COPIES], stripe[:WIDTH], parity:DATA+PARITY, raid0, raid1,\nraid5 or raid6.",
		example: "loris create tank fast.img,size=1G slow.img,size=4G,class=hdd",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			raid := flags.String("raid", "", "the default `RAID` of its files (mirror, or none on one device)")
			force := flags.Bool("force", false, forceHelp)
			encrypt := flags.Bool("encrypt", false, "encrypt all that it stores; without one of its keys, nothing can be recovered")
			return func(ctx context.Context, in *invocation) (err error) {
				p := api.NewPool{Force: *force}
				p.Name, err = in.pool()
				if err != nil {
					return err
				}
				p.Devices, err = parseDevices(in.operands[1:])
				if err != nil {
					return err
				}
				if flags.Changed("raid") {
					p.RAID, err = file.ParseRAID(*raid)
					if err != nil {
						return misuse(err)
					}
				}
				p.Key, err = in.firstKey(p.Name, *encrypt)
				if err != nil {
					return err
				}
				in.working("formatting and probing")
				status, err := in.client.Create(ctx, p)
				if err == nil {
					report(in, status, printStatus)
				}
				return err
			}
		},
	}
}

func importCommand() command {
	return command{
		name: "import", operands: "DEVICE...",
		summary: "Make a pool known from its devices, in any order",
		details: "It takes the same words as create, heeds only emulate= and how to reach a bucket, and\n" +
			"never formats. With some devices left out, the pool is degraded. Run it again to\n" +
			"correct paths, or to add a device that has returned. If other software has written a\n" +
			"partition table or a filesystem to a named device, import erases that and takes it back.",
		example: "loris import /dev/sdb /dev/sdc",
		reports: true, unlocks: true,
		define: func(flags *pflag.FlagSet) action {
			as := flags.String("as", "", "call it `NAME` on this machine, as when another pool has its name")
			return func(ctx context.Context, in *invocation) error {
				devices, err := parseDevices(in.operands)
				if err != nil {
					return err
				}
				var alias state.Name
				if flags.Changed("as") {
					alias, err = state.ParseName(*as)
					if err != nil {
						return misuse(err)
					}
				}
				in.working("importing")
				status, err := in.client.Import(ctx, devices, alias, in.key.file != "")
				if err == nil {
					report(in, status, printStatus)
				}
				return err
			}
		},
	}
}

func listCommand() command {
	return command{
		name:    "list",
		summary: "List the known pools",
		example: "loris list --json",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			pools, err := in.client.List(ctx)
			if err == nil {
				report(in, pools, printPools)
			}
			return err
		}),
	}
}

func printPools(t *terminal, pools api.List[api.Known]) {
	if len(pools) == 0 {
		t.linef("No pools are known. Make one with loris create, or add one with loris import.")
		return
	}
	rows := [][]string{{"POOL", "MOUNTED ON", "DEVICES"}}
	for _, p := range pools {
		nowhere := "-"
		if p.Locked {
			nowhere = "(locked)"
		}
		rows = append(rows, []string{string(p.Name), cmp.Or(strings.Join(p.Mounts, " "), nowhere), strings.Join(p.Devices, " ")})
	}
	t.table(rows)
}

func destroyCommand() command {
	return command{
		name: "destroy", operands: "POOL",
		summary: "Erase an unmounted pool's labels, and forget it",
		details: "This cannot be undone. It does not overwrite the data, or remove image files.",
		example: "loris destroy tank --force",
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "confirm that all its files are to be lost")
			return func(ctx context.Context, in *invocation) error {
				pool, err := in.pool()
				if err != nil {
					return err
				}
				if !*force {
					return misusef("destroying pool %s loses all its files for good: add --force if you mean it", pool)
				}
				erased, err := in.client.Destroy(ctx, pool)
				for _, path := range erased {
					in.linef("Erased the labels of %s.", path)
				}
				return err
			}
		},
	}
}
