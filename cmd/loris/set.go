package main

import (
	"context"

	"loris/internal/wiring/api"
)

func setCommand() command {
	return command{
		name: "set", operands: "POOL [KEY=VALUE...]",
		summary: "Change the settings of a pool, or show them",
		details: "It prints all the settings, after any changes. They are kept in the pool.\n\n" +
			"  timeout=30s                 how long a device may take to answer, from 1s to 1h\n" +
			"  rebuild=gentle|normal|fast  how much a rebuild may slow programs down",
		example: "loris set tank timeout=1m rebuild=fast",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			changes, err := parseSettings(in.operands[1:], "set "+in.operands[0])
			if err != nil {
				return err
			}
			settings, err := do[map[string]string](ctx, in, api.SetPool{Settings: changes})
			if err == nil {
				report(in, settings, printSettings)
			}
			return err
		}),
	}
}
