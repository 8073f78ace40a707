package main

import (
	"context"

	"loris/internal/wiring/api"
)

func upgradeCommand() command {
	return command{
		name: "upgrade", operands: "POOL",
		summary: "Give a pool the newest format, which older releases refuse",
		details: "It is quick, works while the pool is mounted, and cannot be undone. Every device\nmust be online.",
		example: "loris upgrade tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			done, err := do[api.Upgraded](ctx, in, api.Upgrade{})
			if err == nil {
				report(in, done, printUpgraded)
			}
			return err
		}),
	}
}

func printUpgraded(t *terminal, done api.Upgraded) {
	if done.From == done.Format {
		t.linef("The pool has format %d already, which is the newest.", done.Format)
	} else {
		t.linef("The pool now has format %d. Releases that know only format %d refuse it.", done.Format, done.From)
	}
}
