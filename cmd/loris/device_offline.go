package main

import (
	"context"

	"github.com/spf13/pflag"

	"loris/internal/wiring/api"
)

func deviceOfflineCommand() command {
	return command{
		name: "device offline", operands: "POOL NAME",
		summary: "Stop using a device now, even one that hangs",
		details: "It refuses if some data or metadata can be read from no other device. The device keeps\n" +
			"its contents, and stays out, also after a remount, until loris device online.",
		example: "loris device offline tank sdb",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "let what only this device has be unreadable until it is back")
			return func(ctx context.Context, in *invocation) error {
				return doForStatus(ctx, in, api.TakeOffline{Name: deviceName(in.operands[1]), Force: *force})
			}
		},
	}
}
