package main

import (
	"context"
	"strings"

	"github.com/spf13/pflag"

	"loris/internal/wiring/api"
	"loris/logical"
)

const resumeHelp = "After Ctrl-C or a crash, the work goes on whenever the pool is mounted. Run the same\ncommand again to resume it, or to wait for it."

func deviceName(text string) logical.DeviceName { return logical.DeviceName(strings.TrimSpace(text)) }

func deviceAddCommand() command {
	return command{
		name: "device add", operands: "POOL DEVICE...",
		summary: "Add devices to a pool",
		details: deviceHelp(),
		example: "loris device add tank /dev/sdd,name=big",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, forceHelp)
			return func(ctx context.Context, in *invocation) error {
				devices, err := parseDevices(in.operands[1:])
				if err != nil {
					return err
				}
				in.working("formatting and probing")
				return doForStatus(ctx, in, api.AddDevices{Devices: devices, Force: *force})
			}
		},
	}
}

func deviceRemoveCommand() command {
	return command{
		name: "device remove", operands: "POOL NAME",
		summary: "Move everything off a device, and take it out of its pool",
		details: "It refuses if the data would not fit, or a file's RAID level could no longer be met.\n" + resumeHelp,
		example: "loris device remove tank sdb",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "give up data that only this device has, if it cannot be read")
			cancel := flags.Bool("cancel", false, "call off the device's removal or replacement, and use it again")
			return func(ctx context.Context, in *invocation) error {
				if *cancel && *force {
					return misusef("--cancel keeps the device, and --force gives up its data: choose one")
				}
				in.working("removing")
				return doForStatus(ctx, in, api.RemoveDevice{Name: deviceName(in.operands[1]), Force: *force, Cancel: *cancel})
			}
		},
	}
}

func deviceReplaceCommand() command {
	return command{
		name: "device replace", operands: "POOL NAME DEVICE",
		summary: "Put a new device in the place of a working, faulted or missing one",
		details: "A missing device that has the only copy of some data stays listed, until it returns\nor loris device remove --force gives that data up.\n" + resumeHelp + "\n\n" + deviceHelp(),
		example: "loris device replace tank sdb /dev/sde",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, forceHelp)
			return func(ctx context.Context, in *invocation) error {
				devices, err := parseDevices(in.operands[2:])
				if err != nil {
					return err
				}
				in.working("replacing")
				return doForStatus(ctx, in, api.ReplaceDevice{Name: deviceName(in.operands[1]), Device: devices[0], Force: *force})
			}
		},
	}
}

func deviceOnlineCommand() command {
	return command{
		name: "device online", operands: "POOL [DEVICE...]",
		summary: "Take back missing, faulted or offline devices, and bring them up to date",
		details: "DEVICE is a path, or a name in the pool. Without it, the command looks for all of them.\n" +
			"The pool may stay mounted.\n" +
			"If other software has written a partition table or a filesystem to a device, it is taken\n" +
			"back only if it is named, and that is then erased.",
		example: "loris device online tank /dev/sdf",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			devices, err := parseDevices(in.operands[1:])
			if err != nil {
				return err
			}
			in.working("bringing up to date")
			return doForStatus(ctx, in, api.BringOnline{Devices: devices})
		}),
	}
}
