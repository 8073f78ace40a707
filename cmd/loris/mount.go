package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/daemon"
	"loris/internal/daemon/state"
	"loris/naming"
)

func mountCommand() command {
	return command{
		name: "mount", operands: "POOL[/VOLUME] DIR",
		summary: "Mount a pool",
		details: "It returns once the mount is ready, and leaves a daemon running that logs to the\n" +
			"state folder. A pool with missing devices mounts, and says that it is degraded.",
		example: "loris mount tank /mnt/tank --cache 1G -o allow_other",
		define: func(flags *pflag.FlagSet) action {
			foreground := flags.Bool("foreground", false, "be the daemon: log to standard error, and exit at unmount")
			cache := flags.String("cache", "256M", "the `SIZE` of the cache")
			force := flags.Bool("force", false, "accept devices that hold an older state than was last seen")
			options := flags.StringArrayP("options", "o", nil, "mount options `OPT,...`, such as ro and allow_other")
			detached := flags.Bool("detached", false, "be the daemon that mount starts")
			flags.Lookup("detached").Hidden = true
			return func(ctx context.Context, in *invocation) error {
				m, err := parseMount(in.operands, *cache, *options)
				m.Force = *force
				switch {
				case err != nil:
					return misuse(err)
				case *detached:
					return in.client.ServeDetached(asDaemon(ctx), m)
				case *foreground:
					return in.client.Serve(asDaemon(ctx), m, slog.New(slog.NewTextHandler(in.diagnostics, nil)), func() {})
				}
				in.working("mounting")
				return in.client.Detach(ctx, m.Pool, append([]string{"--detached"}, in.args...))
			}
		},
	}
}

func parseMount(operands []string, cache string, options []string) (m daemon.Mount, err error) {
	pool, volume, _ := strings.Cut(strings.TrimSpace(operands[0]), "/")
	m.Volume, m.Dir = volume, operands[1]
	if m.Pool, err = state.ParseName(pool); err != nil {
		return m, err
	}
	if m.Cache, err = file.ParseSize(cache); err != nil {
		return m, misusef("--cache: %w", err)
	}
	if m.Cache < daemon.MinCache {
		return m, misusef("--cache %s is too small: use at least %dM", cache, daemon.MinCache>>20)
	}
	m.Options, err = naming.ParseOptions(options)
	return m, err
}

// asDaemon keeps signals from killing a process that holds unwritten data. Losing
// the terminal unmounts too, unless nohup has ruled that out.
func asDaemon(ctx context.Context) context.Context {
	stops := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		stops = append(stops, syscall.SIGHUP)
	}
	signal.Ignore(syscall.SIGPIPE)
	ctx, _ = signal.NotifyContext(ctx, stops...)
	return ctx
}

func umountCommand() command {
	return command{
		name: "umount", operands: "DIR",
		summary: "Unmount a pool",
		details: "It returns once everything is durable and the devices are released, which a plain\n" +
			"umount does not wait for. It also clears a mount whose daemon has died.",
		example: "loris umount /mnt/tank",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("unmounting")
			return in.client.Unmount(ctx, in.operands[0])
		}),
	}
}
