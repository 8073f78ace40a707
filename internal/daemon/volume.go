package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/logical"
	"loris/naming"
)

// Volume describes a volume, with its default policy as it acts. Sizes are bytes.
type Volume struct {
	Name  string `json:"name"`
	Used  int64  `json:"used"`  // as du shows its files
	Quota int64  `json:"quota"` // zero for none
	Acting
	Snapshots int          `json:"snapshots"`
	Mounts    List[string] `json:"mounts"`
}

// ListVolumes describes a pool's volumes.
type ListVolumes struct{}

func (ListVolumes) needs() needs { return needs{} }

//nolint:unparam // Command sets the signature.
func (ListVolumes) run(_ context.Context, s *stack, _ control.Watcher) (list List[Volume], err error) {
	_ = s.pool.WriteBack() // a pool that has stopped can still list them
	for _, v := range s.pool.Volumes() {
		policy, err := s.pool.Resolve(v.ID, file.Policy{})
		if err != nil {
			policy = v.Policy // which stands, though the pool has lost the means to meet it
		}
		volume := Volume{Name: v.Name, Used: v.Used, Quota: v.Quota, Acting: actingOf(policy), Snapshots: len(s.pool.Snapshots(v.ID))}
		for _, m := range s.mountsOf(subject{volume: v}) {
			volume.Mounts = append(volume.Mounts, m.points()...)
		}
		list = append(list, volume)
	}
	return list, nil
}

// VolumeSettings are what a user has asked of a volume.
type VolumeSettings struct {
	Policy   Settings
	Quota    int64 // zero for none
	HasQuota bool  // Quota was given
}

// CreateVolume makes an empty volume.
type CreateVolume struct {
	Address  Address
	Settings VolumeSettings
}

func (CreateVolume) needs() needs { return needs{write: true} }

func (c CreateVolume) run(_ context.Context, s *stack, _ control.Watcher) (Done, error) {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	if x, err := s.find(c.Address); err == nil {
		return Done{}, fmt.Errorf("there is already a volume %s: choose another name, or change it with loris volume set", x)
	}
	policy, err := c.Settings.Policy.Over(file.Policy{})
	x := subject{pool: s.name}
	if err == nil {
		x.volume, err = s.pool.CreateVolume(c.Address.Volume, policy.Inherited(), c.Settings.Quota)
	}
	if err == nil {
		if err = s.ensureRoot(x); err != nil {
			err = errors.Join(err, s.pool.DestroyVolume(x.id()))
		}
	}
	if err != nil {
		return Done{}, s.refused(fmt.Sprintf("create volume %s/%s", s.name, c.Address.Volume), err)
	}
	return Done{}, nil
}

// isBlank reports whether a volume has yet to get its root folder, as after a
// crash in the middle of its creation.
func (s *stack) isBlank(x subject) bool {
	ids, err := s.cache.List(file.ID{Volume: x.id()}, 1)
	return err == nil && len(ids) == 0 && x.id() != logical.MainVolume
}

func (s *stack) ensureRoot(x subject) error {
	if !s.isBlank(x) {
		return nil
	}
	if err := naming.Format(s.cache, x.id(), uint32(os.Geteuid()), uint32(os.Getegid())); err != nil {
		return err
	}
	return s.pool.Checkpoint()
}

// refused adds the next step to an error of the pool.
func (s *stack) refused(action string, cause error) error {
	switch {
	case errors.Is(cause, control.ErrNoDaemon):
		return cause
	case errors.Is(cause, file.ErrInvalid), errors.Is(cause, errMounted):
		return fmt.Errorf("cannot %s: %w", action, cause)
	case errors.Is(cause, file.ErrQuota):
		return fmt.Errorf("cannot %s: %w: delete files, or raise it with loris volume set", action, cause)
	case errors.Is(cause, file.ErrNoSpace):
		return fmt.Errorf("cannot %s: %w: delete files, destroy snapshots or add a device", action, cause)
	}
	return fmt.Errorf("cannot %s: %w: see loris status %s", action, cause, s.name)
}

// SetVolume changes a volume's default policy or its quota, and waits until the
// data has followed.
type SetVolume struct {
	Address  Address
	Settings VolumeSettings
}

func (SetVolume) needs() needs { return needs{write: true} }

func (c SetVolume) run(ctx context.Context, s *stack, watcher control.Watcher) (Done, error) {
	if err := c.change(s); err != nil || len(c.Settings.Policy) == 0 {
		return Done{}, err
	}
	return settle{All: true}.run(ctx, s, watcher)
}

func (c SetVolume) change(s *stack) error {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	x, err := s.find(c.Address)
	if err != nil {
		return err
	}
	if !c.Settings.HasQuota {
		c.Settings.Quota = x.volume.Quota
	}
	policy, err := c.Settings.Policy.Over(x.volume.Policy)
	if err == nil {
		err = s.pool.SetVolume(x.id(), policy.Inherited(), c.Settings.Quota)
	}
	if err != nil {
		return s.refused("change volume "+x.String(), err)
	}
	if policy.Compress != x.volume.Policy.Compress {
		for _, m := range s.mountsOf(x) {
			m.server.DefaultsChanged()
		}
	}
	return nil
}

// DestroyVolume removes a volume with its files.
type DestroyVolume struct {
	Address Address
	Force   bool // its snapshots go too
}

func (DestroyVolume) needs() needs { return needs{write: true} }

func (d DestroyVolume) run(ctx context.Context, s *stack, _ control.Watcher) (Done, error) {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	x, err := s.find(d.Address)
	if err != nil {
		return Done{}, err
	}
	if x.id() == logical.MainVolume {
		return Done{}, fmt.Errorf("cannot destroy volume %s, which every pool has: delete its files, or run loris destroy %s", x, s.name)
	}
	u := upheaval{"destroy volume " + x.String(), x, s.pool.Snapshots(x.id()), d.Force}
	return Done{}, u.run(ctx, s, func() error { return s.pool.DestroyVolume(x.id()) })
}
