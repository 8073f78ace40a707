package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
)

const (
	xattrPrefix = "user.loris."
	maxXattr    = 64 << 10
)

// Settings are values for some of a policy's settings, as a user wrote them.
type Settings map[file.Setting]string

// Over returns a policy with the settings made. It checks their form alone.
func (s Settings) Over(policy file.Policy) (_ file.Policy, err error) {
	for setting, text := range s {
		if policy, err = policy.With(setting, text); err != nil {
			break
		}
	}
	return policy, err
}

// SetPolicy makes settings on files, and waits until their data has followed. It
// sets xattrs, so the kernel decides what the calling user may change. A bad path,
// or a value that a pool cannot meet, is refused before anything has changed.
func (c Client) SetPolicy(ctx context.Context, paths []string, settings Settings, recursive bool) error {
	byMount, err := c.vetPolicy(ctx, paths, settings)
	if err != nil {
		return err
	}
	w := &policyWalk{client: c, settings: settings, recursive: recursive}
	for _, targets := range byMount {
		for _, t := range targets {
			w.start(ctx, t)
		}
	}
	if ctx.Err() != nil {
		return errors.New("interrupted: some of the files have the new policy; run this command again for the rest")
	}
	for _, targets := range byMount {
		_, failure := Ask[Done](ctx, c, targets[0], settle{targets, recursive})
		if unreachable(failure) {
			c.Watcher.Note("the data follows in the background: only the pool's owner, with its state folder, can wait for that")
		} else {
			err = errors.Join(err, failure)
		}
	}
	return errors.Join(w.outcome(), err)
}

// unreachable reports whether an error says that the caller has no daemon to ask.
func unreachable(err error) bool {
	return errors.Is(err, control.ErrNoDaemon) || errors.Is(err, control.ErrForbidden)
}

// vetPolicy finds the files, and asks their daemons whether they can have the settings.
func (c Client) vetPolicy(ctx context.Context, paths []string, settings Settings) (map[mounts.Device][]Target, error) {
	byMount := map[mounts.Device][]Target{}
	for _, path := range paths {
		t, err := locateWithPolicy(path)
		if err != nil {
			return nil, err
		}
		byMount[t.Mount.Device] = append(byMount[t.Mount.Device], t)
	}
	for _, targets := range byMount {
		if _, err := Ask[Done](ctx, c, targets[0], tryPolicy{targets, settings}); err != nil && !unreachable(err) {
			return nil, err
		}
	}
	return byMount, nil
}

func locateWithPolicy(path string) (Target, error) {
	t, err := Locate(path)
	if err == nil && !hasPolicy(t.Type) {
		err = fmt.Errorf("%q has no policy: name a regular file or a folder", path)
	}
	return t, err
}

func hasPolicy(fileType uint32) bool { return fileType == unix.S_IFREG || fileType == unix.S_IFDIR }

// tryPolicy says why files cannot have some settings, which EINVAL does not.
type tryPolicy struct {
	Files    []Target
	Settings Settings
}

func (tryPolicy) needs() needs { return needs{write: true} }

//nolint:unparam // Command sets the signature.
func (t tryPolicy) run(_ context.Context, s *stack, _ control.Watcher) (Done, error) {
	for _, target := range t.Files {
		id, err := s.idOf(target)
		if err != nil {
			return Done{}, err
		}
		if err := s.ensureWritable(target, id); err != nil {
			return Done{}, err
		}
		policy, err := file.PolicyOf(s.cache, id)
		if err == nil {
			policy, err = t.Settings.Over(policy)
		}
		if err == nil {
			_, err = s.pool.Resolve(id.Volume, policy)
		}
		if err != nil {
			return Done{}, fmt.Errorf("%q: %w", target.Path, err)
		}
	}
	return Done{}, nil
}

func (s *stack) ensureWritable(t Target, id file.ID) error {
	m, err := s.mountOf(t.Mount)
	switch {
	case err != nil:
		return err
	case m.subject.isSnapshot() || id.Volume != m.subject.id():
		return fmt.Errorf("%q is in a snapshot, which is read-only: name a file of a volume", t.Path)
	case m.options.ReadOnly:
		return fmt.Errorf("%q is in a volume that is mounted read-only: mount it without -o ro", t.Path)
	}
	return nil
}

// Acting is a policy as it acts.
type Acting struct {
	RAID       string `json:"raid"`
	Stripe     int64  `json:"stripe"`
	Tier       string `json:"tier"`
	Importance string `json:"importance"`
	Compress   string `json:"compress"`
}

func actingOf(p file.Policy) Acting {
	return Acting{p.RAID.String(), p.Stripe.Bytes(), p.Tier, p.Importance.String(), p.Compress.String()}
}

// Policy is a file's policy.
type Policy struct {
	Path string `json:"path"`
	Acting
	// Own are the settings that were made on the file itself.
	Own List[file.Setting] `json:"own"`
}

// GetPolicy reads a file's policy from its xattrs.
func GetPolicy(path string) (Policy, error) {
	if _, err := locateWithPolicy(path); err != nil {
		return Policy{}, err
	}
	settings, own, err := readSettings(path)
	if errors.Is(err, unix.ENODATA) {
		return Policy{}, fmt.Errorf("%q has no policy: name a file of a volume or of a snapshot", path)
	} else if err != nil {
		return Policy{}, fmt.Errorf("cannot read the policy of %q: %w: check that you may read the file", path, err)
	}
	p, err := settings.Over(file.Policy{})
	return Policy{path, actingOf(p), own}, err
}

// readSettings returns all of a file's settings, and which of them are its own.
func readSettings(path string) (settings Settings, own []file.Setting, err error) {
	buffer := make([]byte, maxXattr)
	n, err := unix.Listxattr(path, buffer)
	if err != nil {
		return nil, nil, err
	}
	listed := strings.Split(string(buffer[:n]), "\x00")
	settings = Settings{}
	for _, setting := range file.Settings() {
		name := xattrPrefix + string(setting)
		if n, err = unix.Getxattr(path, name, buffer); err != nil {
			return nil, nil, err
		}
		if settings[setting] = string(buffer[:n]); slices.Contains(listed, name) {
			own = append(own, setting)
		}
	}
	return settings, own, nil
}
