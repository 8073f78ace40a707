package server

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/google/uuid"

	"loris/cache"
	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/members"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/naming"
	"loris/physical"
)

// Create formats devices, makes a pool of them, and describes it. The lock is that
// of a name which no pool has. If it refuses, nothing has changed.
func Create(ctx context.Context, lock *state.Lock, p api.NewPool, watcher control.Watcher) (api.Status, error) {
	batch, err := members.Prepare(p.Devices, nil, "", p.Force)
	if err != nil {
		return api.Status{}, err
	}
	if err := new(diskMap).checkApart(p.Devices, nil); err != nil {
		return api.Status{}, errors.Join(err, batch.Undo())
	}
	record := state.Record{Name: p.Name, ID: physical.PoolID(uuid.New())}
	if err := encryptBatch(batch, &record, p.Key, lock.Keys); err != nil {
		return api.Status{}, errors.Join(err, batch.Undo())
	}
	pool, err := formatPool(ctx, batch, record, p.RAID, watcher)
	if err != nil {
		return api.Status{}, errors.Join(err, batch.Undo())
	}
	if err := makeRoot(pool); err != nil {
		return api.Status{}, fmt.Errorf("cannot create pool %s: %w: check the devices, and create it again with --force", p.Name, err)
	}
	record.Devices, record.Generation = batch.Hints(), pool.Generation()
	if err := lock.Save(record); err != nil {
		return api.Status{}, fmt.Errorf("pool %s was created, but the state folder cannot be written: %w: fix that, and run loris import", p.Name, err)
	}
	return Run(ctx, lock, api.GetStatus{}, watcher)
}

// encryptBatch gives a new pool a key of its own, if it is to be encrypted.
func encryptBatch(batch *members.Batch, record *state.Record, firstKey func() (crypt.Wrapper, error), chain *keys.Chain) error {
	if firstKey == nil {
		return nil
	}
	wrapper, err := firstKey()
	if err != nil {
		return err
	}
	defer clear(wrapper.Key)
	ring, err := members.NewKeyring(record.ID, wrapper)
	if err != nil {
		return err
	}
	record.Encrypted = true
	chain.Keep(ring.Unlocked)
	return batch.EncryptWith(ring)
}

// formatPool formats a batch, and makes a pool of it.
func formatPool(ctx context.Context, batch *members.Batch, record state.Record, raid file.RAID, watcher control.Watcher) (*logical.Pool, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	candidates, err := batch.Format(record.ID, record.Name, false)
	err = errors.Join(err, ctx.Err())
	if err != nil {
		return nil, err
	}
	return logical.Create(candidates, raid, logical.Options{Manual: true, Log: notesLog(watcher)})
}

// makeRoot gives a new pool its root folder, and closes it.
func makeRoot(pool *logical.Pool) error {
	top, err := cache.New(pool, cache.Options{Size: commandCache})
	if err != nil {
		return errors.Join(err, pool.Close())
	}
	err = naming.Format(top, logical.MainVolume, uint32(os.Geteuid()), uint32(os.Getegid()))
	// The pool closes first, as its last checkpoint drains the cache.
	err = errors.Join(err, pool.Close())
	return errors.Join(err, top.Close())
}
