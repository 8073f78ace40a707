package main

import "context"

func syncCommand() command {
	return command{
		name: "sync", operands: "POOL|PATH",
		summary: "Make all changes to a pool durable",
		details: "It returns once everything that was written before it, to any volume, would survive a\n" +
			"power cut. PATH is any file or folder in a mount; write ./NAME if a pool has that name too.\n" +
			"sync(1) does the same only for a mount with -o syncfs.",
		example: "loris sync tank",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("syncing")
			return in.client.Sync(ctx, in.operands[0])
		}),
	}
}
