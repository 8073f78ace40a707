package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"loris/internal/wiring/control"
)

func main() {
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a command at once, which a pool survives like a power cut.
	context.AfterFunc(ctx, restore)
	term := newTerminal(os.Stdout, os.Stderr)
	run, exitCode := role(filepath.Base(os.Args[0]), os.Args[1:])
	err := run(ctx, term, os.Args[1:])
	err = errors.Join(err, term.close())
	if err != nil {
		// By text, since the error may be a daemon's, or come with a graver one.
		term.Note(strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted"))
	}
	os.Exit(exitCode(err))
}

// role returns what the program does under a name, and how it reports the outcome.
func role(name string, args []string) (func(context.Context, *terminal, []string) error, func(error) int) {
	switch {
	// If the helper is a copy and no link, the daemon that it starts has its name.
	case name == "mount.loris" && !slices.Contains(args, "--detached"):
		return mountHelper, helperExitCode
	case name == "umount.fuse.loris", name == "umount.fuseblk.loris":
		return unmountHelper, helperExitCode
	}
	return commandLine, exitCode
}

// commandLine runs a command. The two words with underscores are for the files in
// packaging alone, and may change with them.
func commandLine(ctx context.Context, t *terminal, args []string) error {
	if len(args) > 0 {
		switch keyword(args[0]) {
		case "__complete":
			printCompletion(t, args[1:])
			return nil
		case "__manual":
			printManual(t)
			return nil
		case "--version":
			args = append([]string{"version"}, args[1:]...)
		}
	}
	return dispatch(ctx, t, args)
}

// helperExitCode is as mount(8) has it: 1 for misuse, and 32 for failure.
func helperExitCode(err error) int { return [...]int{0, 32, 1}[exitCode(err)] }

// exitCode is 0 for success, 1 for failure and 2 for misuse.
func exitCode(err error) int {
	switch {
	case err == nil:
		return 0
	case errors.As(err, new(control.MisuseError)):
		return 2
	}
	return 1
}

// misuse marks an error, if there is one, as one in how the command was written.
func misuse(err error) error {
	if err == nil {
		return nil
	}
	return control.MisuseError{Err: err}
}

func misusef(format string, args ...any) error { return misuse(fmt.Errorf(format, args...)) }
