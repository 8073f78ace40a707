package absorb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Kind is a kind of [Problem].
type Kind string

// The kinds. All but a Warning mean that the pool lacks something which the source has.
const (
	Conflict   Kind = "conflict"   // the pool has a different file under the name
	Unreadable Kind = "unreadable" // in the source
	Changed    Kind = "changed"    // since the transfer began
	Failed     Kind = "failed"     // the pool did not take the file, or give it back
	Warning    Kind = "warning"
)

// Problem is what is amiss with one name.
type Problem struct {
	Path   string `json:"path"` // from the source's top
	Kind   Kind   `json:"kind"`
	Detail string `json:"detail"`
}

// flaw is an error that concerns one name, so that a walk goes on after it.
type flaw struct {
	kind   Kind
	detail string
}

func (f flaw) Error() string { return f.detail }

func conflictf(format string, args ...any) error { return flaw{Conflict, fmt.Sprintf(format, args...)} }

func changedInSource() error {
	return flaw{Changed, "it was made, changed or removed in the source meanwhile"}
}

// unreadable marks an error as the source's.
func unreadable(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) {
		return changedInSource()
	}
	return flaw{Unreadable, causeOf(err)}
}

// causeOf leaves out the name of an open file, which means nothing to the user.
func causeOf(err error) string {
	if detail, ok := errors.AsType[*fs.PathError](err); ok {
		err = detail.Err
	}
	return err.Error()
}

// endsTheWalk reports whether all further files would meet an error too.
func endsTheWalk(err error) bool {
	fatal := []error{context.Canceled, context.DeadlineExceeded, unix.ENOSPC, unix.EDQUOT, unix.ENOTCONN, unix.ECONNABORTED}
	return slices.ContainsFunc(fatal, func(target error) bool { return errors.Is(err, target) })
}

// problems keeps the first problem of each name. Any other takes the place of a warning.
type problems map[string]Problem

func (all problems) add(path string, err error) {
	f, ok := errors.AsType[flaw](err)
	if !ok {
		f = flaw{Failed, causeOf(err)}
	}
	if known, ok := all[path]; !ok || known.Kind == Warning && f.kind != Warning {
		all[path] = Problem{path, f.kind, f.detail}
	}
}

// Problems returns what has been found so far, in the order of the paths.
func (t *Transfer) Problems() (grave, warnings []Problem) {
	grave, warnings = []Problem{}, []Problem{}
	for _, p := range t.problems {
		if p.Kind == Warning {
			warnings = append(warnings, p)
		} else {
			grave = append(grave, p)
		}
	}
	byPath := func(a, b Problem) int { return strings.Compare(a.Path, b.Path) }
	slices.SortFunc(grave, byPath)
	slices.SortFunc(warnings, byPath)
	return grave, warnings
}
