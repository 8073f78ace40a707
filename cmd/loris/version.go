package main

import (
	"context"
	"runtime"
	"runtime/debug"
	"strings"
)

// build describes this program.
type build struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// version returns the tag that the program was built from, or else the time and
// the hash of its commit. Sources that are not in git have neither.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "0.0.0-devel"
}

func versionCommand() command {
	return command{
		name:    "version",
		summary: "Show the version of Loris",
		details: "Between releases, it has the time and the hash of the commit that was built.",
		example: "loris version",
		reports: true,
		define: withoutFlags(func(_ context.Context, in *invocation) error {
			report(in, build{version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}, func(t *terminal, b build) {
				t.linef("loris %s (%s, %s)", b.Version, b.Go, b.Platform)
			})
			return nil
		}),
	}
}
