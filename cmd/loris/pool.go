package main

import (
	"context"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/daemon"
)

const deviceHelp = `DEVICE is PATH[,KEY=VALUE...], a block device or an image file. The keys:
  name=NAME         its name in the pool (the path's last element)
  size=SIZE         make the image file, at this size
  layout=LAYOUT     extent or log (extent, and log for every second HDD)
  class=CLASS       ssd, hdd or remote, in place of the probe
  speeds=A/B/C/D    in place of the probe: sequential read and write in MB/s,
                    then random read and write in IO/s
  emulate=CLASS     add the delays of an ssd or an hdd, for demos and tests`

func createCommand() command {
	return command{
		name: "create", operands: "POOL DEVICE...",
		summary: "Make a pool of some devices",
		details: deviceHelp + "\n\nRAID is none, mirror[:COPIES], stripe[:WIDTH], parity:DATA+PARITY, raid0, raid1,\nraid5 or raid6.",
		example: "loris create tank fast.img,size=1G slow.img,size=4G,class=hdd",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			raid := flags.String("raid", "", "the default `RAID` of its files (mirror, or none on one device)")
			force := flags.Bool("force", false, "format devices that hold a filesystem, a partition table or a pool")
			return func(ctx context.Context, in *invocation) (err error) {
				p := daemon.NewPool{Force: *force}
				if p.Name, err = in.pool(); err != nil {
					return err
				}
				if p.Devices, err = parseDevices(in.operands[1:]); err != nil {
					return err
				}
				if flags.Changed("raid") {
					if p.RAID, err = file.ParseRAID(*raid); err != nil {
						return misuse(err)
					}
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
