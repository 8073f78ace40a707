package main

import "context"

func cloneCommand() command {
	return command{
		name: "clone", operands: "FILE COPY",
		summary: "Make a copy of a file that shares its blocks",
		details: "The copy gets the file's policy, mode and ACL. It may be in another mounted\n" +
			"volume of the pool, and must not exist yet. The file may be in a snapshot.",
		example: "loris clone /mnt/tank/base.img /mnt/tank/vm1.img",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("cloning")
			return in.client.Clone(ctx, in.operands[0], in.operands[1])
		}),
	}
}
