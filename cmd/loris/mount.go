package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/metrics"
	"loris/naming"
)

func mountCommand() command {
	return command{
		name: "mount", operands: "POOL[/VOLUME[@SNAPSHOT]] DIR",
		summary: "Mount a volume or a snapshot",
		details: "It returns once the mount is ready. A pool's first mount leaves a daemon running that\n" +
			"logs to the state folder, and serves the later ones too. A pool with missing devices\n" +
			"mounts, and says that it is degraded.",
		example: "loris mount tank /mnt/tank --cache 1G --metrics 9633 -o allow_other,syncfs",
		define: func(flags *pflag.FlagSet) action {
			foreground := flags.Bool("foreground", false, "stay until the unmount; for a pool's first mount, be the daemon and log to standard error")
			cache := flags.String("cache", "256M", "the `SIZE` of the cache")
			address := flags.String("metrics", "", "serve the pool's metrics to Prometheus at `ADDR`, which is [IP:]PORT; a bare port is on loopback")
			force := flags.Bool("force", false, "accept devices that hold an older state than was last seen")
			options := flags.StringArrayP("options", "o", nil, "mount options `OPT,...`, such as ro, allow_other and syncfs")
			ask := flags.Bool("ask-password", false, "without a key file or a terminal, ask for the passphrase through systemd-ask-password")
			detached := flags.Bool("detached", false, "be the daemon that mount starts")
			flags.Lookup("detached").Hidden = true
			return func(ctx context.Context, in *invocation) error {
				m, err := parseMount(in.operands, *cache, *options)
				m.Force, m.Detached, in.key.askSystemd = *force, *detached, *ask
				if !flags.Changed("cache") {
					m.Cache = 0
				}
				if flags.Changed("metrics") && err == nil {
					m.Metrics, err = metrics.ParseAddress(*address)
				}
				switch {
				case err != nil:
					return misuse(err)
				case *detached:
					return in.client.ServeDetached(asDaemon(ctx), m)
				case *foreground:
					return in.client.Serve(asDaemon(ctx), m, in.diagnostics, func() {})
				}
				in.working("mounting")
				return in.client.Detach(ctx, m.Pool, append([]string{"--detached"}, in.args...))
			}
		},
	}
}

func parseMount(operands []string, cache string, options []string) (m api.Mount, err error) {
	m.Dir, m.Options = operands[1], options
	m.Address, err = api.ParseAddress(operands[0])
	if err != nil {
		return m, err
	}
	m.Cache, err = file.ParseSize(cache)
	if err != nil {
		return m, misusef("--cache: %w", err)
	}
	if m.Cache < api.MinCache {
		return m, misusef("--cache %s is too small: use at least %dM", cache, api.MinCache>>20)
	}
	_, err = naming.ParseOptions(options)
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
		summary: "Unmount a volume or a snapshot",
		details: "It returns once everything is durable and, after a pool's last mount, the devices are\n" +
			"released. It also clears a mount whose daemon has died. A plain umount waits only under\n" +
			"-o syncfs, and only until everything is durable.",
		example: "loris umount /mnt/tank",
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			in.working("unmounting")
			return in.client.Unmount(ctx, in.operands[0])
		}),
	}
}
