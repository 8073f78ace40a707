package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"loris/internal/wiring/members"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/state"
	"loris/naming"
)

const mountHelperUsage = "Usage: mount.loris POOL[/VOLUME] DIR [-sfnv] [-o OPT,...]"

// fstabEntry is a mount as mount(8) asks for it.
type fstabEntry struct {
	source, dir string
	flags       []string // for the mount command

	fake, verbose, nofail bool
}

// mountHelper is the program under the name mount.loris.
func mountHelper(ctx context.Context, t *terminal, args []string) error {
	restoreEnvironment()
	e, err := parseFstabEntry(args)
	if err != nil {
		return misusef("%w\n%s", err, mountHelperUsage)
	}
	name, _, _ := strings.Cut(e.source, "/")
	pool, err := state.ParseName(name)
	if err != nil {
		return misuse(err)
	}
	home, err := state.FindHome()
	if err != nil {
		return err
	}
	outcome := "is mounted on"
	switch record, err := home.Folder(pool).Load(); {
	case e.mounted():
		outcome = "is already mounted on"
	case e.nofail && (errors.Is(err, state.ErrUnknown) || err == nil && !anyMayExist(record)):
		t.Note(fmt.Sprintf("pool %s is unknown or has no device here, so nothing is mounted on %s", pool, e.dir))
		return nil
	case err != nil:
		return err
	case e.fake:
		outcome = "would be mounted on"
	default:
		if err := dispatch(ctx, t, slices.Concat([]string{"mount", "--ask-password"}, e.flags, []string{"--", e.source, e.dir})); err != nil {
			return err
		}
	}
	if e.verbose {
		t.linef("%s %s %s", e.source, outcome, e.dir)
	}
	return nil
}

// restoreEnvironment sets what systemd leaves out, and what mount(8) takes away
// from users. The state folder and a bucket's keys are found through HOME.
func restoreEnvironment() {
	if u, err := user.Current(); err == nil && os.Getenv("HOME") == "" {
		_ = os.Setenv("HOME", u.HomeDir) // it fails only for a bad name
	}
	if os.Getenv("PATH") == "" {
		_ = os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin")
	}
}

func anyMayExist(record state.Record) bool {
	return slices.ContainsFunc(record.Devices, mayExist) || len(members.Moved(record.ID, record.Devices)) > 0
}

func mayExist(device state.Hint) bool {
	_, err := os.Stat(device.Path)
	return !filepath.IsAbs(device.Path) || !errors.Is(err, fs.ErrNotExist)
}

func parseFstabEntry(args []string) (e fstabEntry, err error) {
	flags := newFlagSet()
	flags.BoolVarP(&e.fake, "fake", "f", false, "")
	flags.BoolVarP(&e.verbose, "verbose", "v", false, "")
	flags.BoolP("no-mtab", "n", false, "")
	flags.StringP("types", "t", "", "")
	sloppy, options := flags.BoolP("sloppy", "s", false, ""), flags.StringArrayP("options", "o", nil, "")
	namespace := flags.StringP("namespace", "N", "", "")
	switch err := flags.Parse(args); {
	case err != nil:
		return e, err
	case flags.NArg() != 2:
		return e, errors.New("name a pool and a folder")
	case *namespace != "":
		return e, errors.New("cannot mount in another namespace: run mount there with nsenter")
	}
	e.source, e.dir = flags.Arg(0), flags.Arg(1)
	// If a file has the pool's name, as /tank may, mount(8) passes its path instead.
	if here, err := filepath.Abs("."); err == nil && filepath.IsAbs(e.source) {
		here, _ = filepath.EvalSymlinks(here)
		if relative, err := filepath.Rel(here, e.source); err == nil && filepath.IsLocal(relative) {
			e.source = relative
		}
	}
	if os.Geteuid() == 0 {
		e.flags = []string{"--options=allow_other"} // as with any other filesystem in fstab
	}
	for option := range strings.SplitSeq(strings.Join(*options, ","), ",") {
		if err := e.add(strings.TrimSpace(option), *sloppy); err != nil {
			return e, err
		}
	}
	return e, nil
}

// add takes one option. The mount command's flags count as options too.
func (e *fstabEntry) add(option string, sloppy bool) error {
	name, _, hasValue := strings.Cut(keyword(option), "=")
	flags, _ := mountCommand().flags(&invocation{})
	switch f := flags.Lookup(name); {
	case name == "remount":
		return errors.New("a mount's options cannot be changed: unmount it, and mount it again")
	case name == "nofail":
		e.nofail = true
	case name == "" || name == "user": // which may name the user
	case f != nil && !f.Hidden && !slices.Contains([]string{"foreground", "options", "help"}, name):
		if !hasValue && f.NoOptDefVal == "" {
			return fmt.Errorf("the option %s needs a value, after =", name)
		}
		e.flags = append(e.flags, "--"+option)
	default:
		if _, err := naming.ParseOptions([]string{option}); err == nil {
			e.flags = append(e.flags, "--options="+option)
		} else if !sloppy {
			return err
		}
	}
	return nil
}

// mounted reports whether the entry is served already. mount -a cannot tell that if
// fstab spells the source in another way than the mount table.
func (e fstabEntry) mounted() bool {
	m, ok := mountOn(e.dir)
	plain := func(source string) string { return strings.Replace(keyword(source)+"/", "/main/", "/", 1) }
	return ok && plain(m.Source) == plain(e.source) && !m.Dead()
}

// mountOn returns the Loris mount whose mount point a folder is.
func mountOn(dir string) (mounts.Mount, bool) {
	place, err := mounts.Resolve(dir)
	if err != nil {
		return mounts.Mount{}, false
	}
	m, err := place.Mount()
	return m, err == nil && m.Point == place.Path
}
