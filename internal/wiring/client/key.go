package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"loris/internal/lib/crypt"
	"loris/internal/wiring/api"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/state"
)

// AddKey gives a pool one more passphrase, once the caller has shown a present one.
func (c Client) AddKey(ctx context.Context, pool state.Name, source keys.Source, costs crypt.Costs) (api.Keys, error) {
	present, slots, err := c.showKey(ctx, pool)
	if err != nil {
		return api.Keys{}, err
	}
	passphrase, err := source.Ask(keys.Request{Pool: string(pool), New: true})
	defer clear(passphrase)
	if errors.Is(err, keys.ErrNoKey) {
		err = errors.New("no new key was given: name a key file with --new-key-file, or run this on a terminal")
	}
	if err != nil {
		return api.Keys{}, fmt.Errorf("cannot add a key to pool %s: %w", pool, err)
	}
	// Otherwise removing one of the two would seem to revoke the passphrase.
	if _, twin, err := crypt.Unlock(present.Key.Pool(), passphrase, []crypt.Slots{slots}); err == nil {
		return api.Keys{}, fmt.Errorf("that is key %d of pool %s already: choose another", twin.Number, pool)
	}
	wrapper, err := crypt.NewWrapper(passphrase, costs)
	if err != nil {
		return api.Keys{}, err
	}
	return Do(ctx, c, pool, api.AddKey{Wrapper: wrapper})
}

// RemoveKey removes a slot, once the caller has shown a key. Without a number, it removes that key.
func (c Client) RemoveKey(ctx context.Context, pool state.Name, request api.RemoveKey) (api.Keys, error) {
	shown, _, err := c.showKey(ctx, pool)
	if err != nil {
		return api.Keys{}, err
	}
	if request.Number == 0 {
		request.Number = shown.Slot.Number
	}
	return Do(ctx, c, pool, request)
}

// showKey has the caller unlock a pool, even if that is mounted.
func (c Client) showKey(ctx context.Context, pool state.Name) (keys.Unlocked, crypt.Slots, error) {
	encoded, err := Do(ctx, c, pool, api.GetSlots{})
	if err != nil {
		return keys.Unlocked{}, crypt.Slots{}, err
	}
	slots, err := crypt.DecodeSlots(encoded)
	if err != nil {
		return keys.Unlocked{}, slots, err
	}
	record, err := c.Home.Folder(pool).Load()
	if err != nil {
		return keys.Unlocked{}, slots, err
	}
	unlocked, err := c.Keys.Unlock(string(record.Name), uuid.UUID(record.ID), []crypt.Slots{slots})
	if errors.Is(err, keys.ErrNoKey) {
		err = fmt.Errorf("changing the keys of pool %s needs one of them: name a key file with --key-file or $%s, or run this on a terminal",
			pool, keys.FileVariable)
	}
	return unlocked, slots, err
}

// Status describes a pool. Of one that is locked, it tells only that.
func (c Client) Status(ctx context.Context, pool state.Name) (api.Status, error) {
	status, err := Do(ctx, c, pool, api.GetStatus{})
	if !errors.Is(err, keys.ErrNoKey) {
		return status, err
	}
	record, err := c.Home.Folder(pool).Load()
	if err != nil {
		return status, err
	}
	return api.LockedStatus(record), nil
}
