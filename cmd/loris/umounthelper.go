package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os/exec"

	"github.com/spf13/pflag"

	"loris/internal/wiring/client"
	"loris/internal/wiring/state"
)

// unmountHelper is the program under the names umount.fuse.loris and
// umount.fuseblk.loris. It leaves the unmounting to umount(8) itself, and adds the wait
// for the daemon. That is how systemd comes to wait for a mount from fstab at shutdown.
// Without the -c that systemd gives, umount(8) may take the type for plain fuse, and
// run no helper.
func unmountHelper(ctx context.Context, t *terminal, args []string) error {
	restoreEnvironment()
	flags := newFlagSet()
	for _, name := range []string{"force", "lazy", "no-mtab", "read-only", "verbose"} {
		flags.BoolP(name, name[:1], false, "")
	}
	flags.StringP("namespace", "N", "", "")
	flags.StringP("types", "t", "", "")
	if err := flags.Parse(args); err != nil || flags.NArg() != 1 {
		return misusef("%w\nUsage: umount.fuse.loris DIR [-flnrv]", cmp.Or(err, errors.New("name one mount point")))
	}
	passed := []string{"--internal-only"}
	flags.Visit(func(f *pflag.Flag) {
		switch f.Name {
		case "types": // which only root may give
		case "namespace":
			passed = append(passed, "--namespace="+f.Value.String())
		default:
			passed = append(passed, "--"+f.Name)
		}
	})
	m, ours := mountOn(flags.Arg(0))
	output, err := exec.Command("umount", append(passed, "--", flags.Arg(0))...).CombinedOutput()
	if said := string(bytes.TrimSpace(output)); err != nil {
		return errors.New(cmp.Or(said, err.Error()))
	} else if said != "" {
		t.Note(said)
	}
	pool, badName := state.ParseName(m.Pool())
	home, noHome := state.FindHome()
	if ours && cmp.Or(badName, noHome) == nil && !flags.Changed("lazy") && !flags.Changed("namespace") {
		client.Client{Home: home, Watcher: t}.AwaitClosing(ctx, pool)
	}
	return ctx.Err()
}
