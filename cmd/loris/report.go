package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/spf13/pflag"

	"loris/internal/wiring/api"
	"loris/internal/wiring/members"
	"loris/internal/wiring/state"
	"loris/internal/wiring/webpage"
	"loris/physical"
)

func reportCommand() command {
	return command{
		name: "report", operands: "POOL",
		summary: "Write a page of HTML with charts of space, hits, hot files, moves and risks",
		details: "The page needs no network and no other file. It names files, so only its owner may\n" +
			"read a new one. With --json, the same figures are printed, and --output is optional.",
		example: "loris report tank --output tank.html",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			output := flags.String("output", "", "the `FILE` to write, or - for standard output")
			return func(ctx context.Context, in *invocation) error {
				switch {
				case *output == "" && !in.json:
					return misusef("report needs --output FILE.html, or --json")
				case *output == "-" && in.json:
					return misusef("the page and --json cannot share standard output: name a file with --output")
				}
				return writeReport(ctx, in, *output)
			}
		},
	}
}

func writeReport(ctx context.Context, in *invocation, output string) (err error) {
	var target pageFile
	if output != "" && output != "-" {
		target, err = findPageFile(output)
		if err != nil {
			return err
		}
	}
	in.working("counting")
	r, err := do[api.Report](ctx, in, api.GetReport{})
	if err != nil {
		return err
	}
	r.Time = r.Time.Local()
	var html bytes.Buffer
	if err := webpage.Write(&html, r); err != nil {
		return err
	}
	if output == "-" {
		in.write(html.Bytes())
	} else if output != "" {
		if err := target.replace(html.Bytes()); err != nil {
			return unwritable(output, err)
		}
	}
	if in.json {
		printJSON(in.terminal, r)
	}
	return nil
}

// pageFile is where a page goes.
type pageFile struct {
	path string
	mode fs.FileMode
}

// findPageFile refuses what a slip could destroy, before the work of a census.
func findPageFile(path string) (pageFile, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return pageFile{}, unwritable(path, err)
		}
		return pageFile{path, 0o600}, nil
	} else if err != nil {
		return pageFile{}, unwritable(path, err)
	}
	if !info.Mode().IsRegular() {
		return pageFile{}, fmt.Errorf("%q is not a regular file: name one for the report, or - for standard output", path)
	}
	if label, err := members.Peek(state.Hint{Path: path}); label != (physical.Label{}) || errors.Is(err, physical.ErrNewer) {
		return pageFile{}, fmt.Errorf("%q is a device of a pool: name another file for the report", path)
	}
	real, err := filepath.EvalSymlinks(path)
	if err != nil {
		return pageFile{}, unwritable(path, err)
	}
	return pageFile{real, info.Mode().Perm()}, nil
}

// replace leaves the old page if it fails, and never shows half of the new one.
func (p pageFile) replace(html []byte) error {
	draft, err := os.CreateTemp(filepath.Dir(p.path), ".loris-report-*")
	if err != nil {
		return err
	}
	_, err = draft.Write(html)
	if err == nil {
		_ = draft.Chmod(p.mode) // some filesystems have no modes
		err = draft.Sync()
	}
	err = errors.Join(err, draft.Close())
	if err == nil {
		err = os.Rename(draft.Name(), p.path)
	}
	if err != nil {
		_ = os.Remove(draft.Name()) // the first failure says more
	}
	return err
}

func unwritable(path string, cause error) error {
	if errno, ok := errors.AsType[syscall.Errno](cause); ok {
		cause = errno
	}
	return fmt.Errorf("cannot write the report to %q: %w: name a file in a folder that you may write to", path, cause)
}
