package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dustin/go-humanize/english"
	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/api"
)

// maxComplaints is how many of a walk's failures are named.
const maxComplaints = 20

// policyWalk makes settings on files, and carries on past those that refuse. It
// goes by descriptors, so that no rename or link can lead it out of its tree.
type policyWalk struct {
	client    Client
	settings  api.Settings
	recursive bool

	failures []error
	unnamed  int
}

func (w *policyWalk) outcome() error {
	if w.unnamed > 0 {
		w.failures = append(w.failures, errors.New("and likewise for "+english.Plural(w.unnamed, "more file", "")))
	}
	return errors.Join(w.failures...)
}

func (w *policyWalk) fail(err error) {
	if len(w.failures) < maxComplaints {
		w.failures = append(w.failures, err)
	} else {
		w.unnamed++
	}
}

func (w *policyWalk) start(ctx context.Context, t api.Target) {
	fd, err := unix.Open(t.Path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		w.fail(fmt.Errorf("%q: %w: check the path", t.Path, err))
		return
	}
	w.visit(ctx, fd, t)
}

// visit deals with the file behind a descriptor, and closes that. A folder comes
// before its files, so that those made meanwhile inherit the settings.
func (w *policyWalk) visit(ctx context.Context, fd int, t api.Target) {
	defer func() { _ = unix.Close(fd) }()
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		w.fail(fmt.Errorf("%q: %w", t.Path, err))
		return
	}
	t.Number, t.Type = file.Number(st.Ino), st.Mode&unix.S_IFMT
	if !hasPolicy(t.Type) || ctx.Err() != nil {
		return
	}
	self := fmt.Sprintf("/proc/self/fd/%d", fd)
	for _, setting := range file.Settings() {
		if value, ok := w.settings[setting]; ok {
			if err := unix.Setxattr(self, xattrPrefix+string(setting), []byte(value), 0); err != nil {
				w.fail(w.explain(ctx, t, setting, err))
				break
			}
		}
	}
	if w.recursive && t.Type == unix.S_IFDIR {
		if err := w.descend(ctx, self, t); err != nil {
			w.fail(fmt.Errorf("cannot list %q: %w: check that you may read it", t.Path, err))
		}
	}
}

func (w *policyWalk) descend(ctx context.Context, self string, folder api.Target) error {
	fd, err := unix.Open(self, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	dir := os.NewFile(uintptr(fd), folder.Path)
	defer func() { _ = dir.Close() }()
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_XDEV}
	for ctx.Err() == nil {
		names, err := dir.Readdirnames(256)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		for _, name := range names {
			child := api.Target{Path: strings.TrimSuffix(folder.Path, "/") + "/" + name, Mount: folder.Mount}
			if entry, err := unix.Openat2(fd, name, &how); err == nil {
				w.visit(ctx, entry, child)
			} else if !errors.Is(err, unix.EXDEV) && !errors.Is(err, unix.ENOENT) {
				w.fail(fmt.Errorf("%q: %w", child.Path, err))
			}
		}
	}
	return nil
}

func (w *policyWalk) explain(ctx context.Context, t api.Target, setting file.Setting, cause error) error {
	next := "see loris status"
	switch {
	case errors.Is(cause, unix.EINVAL) && len(w.failures) < maxComplaints:
		if _, err := Ask(ctx, w.client, t, api.TryPolicy{Files: []api.Target{t}, Settings: w.settings}); err != nil && !unreachable(err) {
			return err
		}
		next = "the pool lacks the devices for it"
	case errors.Is(cause, os.ErrPermission):
		next = "only those who may write to a file can change its policy"
	case errors.Is(cause, unix.EROFS):
		next = "name a file outside any snapshot, in a mount without -o ro"
	case errors.Is(cause, unix.EDQUOT):
		next = remedyFor(unix.EDQUOT)
	case errors.Is(cause, unix.ENOSPC):
		next = "delete files or add a device"
	}
	return fmt.Errorf("cannot set %s on %q: %w: %s", setting, t.Path, cause, next)
}
