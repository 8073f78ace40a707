package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/google/uuid"

	"loris/cache"
	"loris/file"
	"loris/internal/daemon/members"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/naming"
	"loris/physical"
)

// NewPool describes a pool to create.
type NewPool struct {
	Name    state.Name
	Devices []spec.Device
	RAID    file.RAID // zero for the default
	Force   bool      // format devices that hold something
}

// Create makes a pool, and describes it. If it refuses, nothing has changed.
func (c Client) Create(ctx context.Context, p NewPool) (Status, error) {
	if need := p.RAID.Fewest(); need > len(p.Devices) {
		return Status{}, fmt.Errorf("raid %v needs %d devices, and pool %s would have %d: name more devices, or choose a narrower level",
			p.RAID, need, p.Name, len(p.Devices))
	}
	lock, err := c.lockNew(ctx, p.Name)
	if err != nil {
		return Status{}, err
	}
	defer lock.Release()
	batch, err := members.Prepare(p.Devices, nil, "", p.Force)
	if err != nil {
		return Status{}, err
	}
	record := state.Record{Name: p.Name, ID: physical.PoolID(uuid.New())}
	pool, err := c.found(ctx, batch, record, p.RAID)
	if err != nil {
		return Status{}, errors.Join(err, batch.Undo())
	}
	if err := makeRoot(pool); err != nil {
		return Status{}, fmt.Errorf("cannot create pool %s: %w: check the devices, and create it again with --force", p.Name, err)
	}
	record.Devices, record.Generation = batch.Hints(), pool.Generation()
	if err := lock.Save(record); err != nil {
		return Status{}, fmt.Errorf("pool %s was created, but the state folder cannot be written: %w: mend that, and run loris import", p.Name, err)
	}
	return c.describe(ctx, lock)
}

// lockNew takes a name that no pool has.
func (c Client) lockNew(ctx context.Context, name state.Name) (*state.Lock, error) {
	taken := fmt.Errorf("there is already a pool named %s: choose another name, or run loris destroy %s --force", name, name)
	if c.Home.Folder(name).Known() {
		if _, err := c.Home.Folder(name).Load(); err != nil && !errors.Is(err, state.ErrDamaged) {
			return nil, err
		}
		return nil, taken
	}
	lock, err := c.lockAny(ctx, name)
	if err == nil && lock.Known() {
		lock.Release()
		return nil, taken
	}
	return lock, err
}

// lockAny is lock for a pool that need not be known yet.
func (c Client) lockAny(ctx context.Context, name state.Name) (*state.Lock, error) {
	for {
		if err := c.Home.Folder(name).Make(); err != nil {
			return nil, err
		}
		// Whoever had the lock meanwhile may have removed the folder.
		if lock, err := c.lock(ctx, name); !errors.Is(err, state.ErrUnknown) {
			return lock, err
		}
	}
}

// found formats a batch, and makes a pool of it.
func (c Client) found(ctx context.Context, batch *members.Batch, record state.Record, raid file.RAID) (*logical.Pool, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	candidates, err := batch.Format(record.ID, record.Name, false)
	if err = errors.Join(err, ctx.Err()); err != nil {
		return nil, err
	}
	return logical.Create(candidates, raid, logical.Options{Manual: true, Log: c.logger()})
}

// makeRoot gives a new pool its root folder, and closes it.
func makeRoot(pool *logical.Pool) error {
	top, err := cache.New(pool, cache.Options{Size: commandCache})
	if err != nil {
		return errors.Join(err, pool.Close())
	}
	err = naming.Format(top, logical.MainVolume, uint32(os.Geteuid()), uint32(os.Getegid()))
	return errors.Join(err, pool.Close(), top.Close())
}

// describe returns the status of a pool that this process has locked.
func (c Client) describe(ctx context.Context, lock *state.Lock) (Status, error) {
	s, err := openStack(lock, c.briefly(needs{}))
	if err != nil {
		return Status{}, err
	}
	status, err := GetStatus{}.run(ctx, s, c.Watcher)
	return status, errors.Join(err, s.close())
}
