// Loris is a filesystem that gives each file its own redundancy and devices.
//
// This package reads flags and prints; package daemon does the work. Results go to
// standard output, and errors, notes and progress to standard error. Whatever is
// printed has its control characters escaped. docs/commands.md is the reference.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"loris/internal/daemon/control"
)

func main() {
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a command at once, which a pool survives like a power cut.
	context.AfterFunc(ctx, restore)
	term := newTerminal(os.Stdout, os.Stderr)
	err := dispatch(ctx, term, os.Args[1:])
	if err = errors.Join(err, term.close()); err != nil {
		// By text, since the error may be a daemon's, or come with a graver one.
		term.Note(strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted"))
	}
	os.Exit(exitCode(err))
}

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
