package main

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
)

func deviceSetCommand() command {
	return command{
		name: "device set", operands: "POOL NAME KEY=VALUE...",
		summary: "Change a device's class or speeds, or probe it again",
		details: "A stated class or stated speeds fix the device's tier.\n\n" +
			"  class=ssd|hdd           its class, with that class's usual speeds unless speeds is given too\n" +
			"  speeds=150/100/110/400  sequential read and write in MB/s, then random read and write in IO/s\n" +
			"  speeds=probe            measure it, by reads alone; its tier then follows the speed that it shows",
		example: "loris device set tank sdb speeds=probe",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			settings, err := parseSettings(in.operands[2:], "device set --help")
			if err != nil {
				return err
			}
			change, err := spec.ParseChange(settings)
			if err != nil {
				return misusef("%v", err)
			}
			return doForStatus(ctx, in, api.SetDevice{Name: deviceName(in.operands[1]), Change: change})
		}),
	}
}
