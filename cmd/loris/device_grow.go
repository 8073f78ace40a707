package main

import (
	"context"

	"loris/internal/wiring/api"
)

func deviceGrowCommand() command {
	return command{
		name: "device grow", operands: "POOL NAME",
		summary: "Use the new space of a device that has been enlarged",
		details: "Enlarge the partition, the volume or the image first, at its end. The pool may stay\n" +
			"mounted. Whatever the new space held is overwritten, and the device cannot shrink again.\n" +
			"After a crash, run the command again.",
		example: "loris device grow tank sdb1",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("growing")
			return doForStatus(ctx, in, api.GrowDevice{Name: deviceName(in.operands[1])})
		}),
	}
}
