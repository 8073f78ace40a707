package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"loris/internal/lib/crypt"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/logical"
	"loris/physical"
)

// keysSetting is the setting of the pool that each change of keys touches.
const keysSetting = "keys.changed"

// keyKeeper keeps the slots in the labels of a pool's devices up to date.
type keyKeeper struct {
	ring    *members.Keyring // nil in a plain pool
	pool    *namedPool
	handles *handles
	log     *slog.Logger

	changing sync.Mutex // held while labels are written
}

// catchUp gives the newest slots to the devices that have missed a change.
func (k *keyKeeper) catchUp() {
	if k.ring == nil || !k.pool.writable {
		return
	}
	k.changing.Lock()
	defer k.changing.Unlock()
	k.spread(func(d logical.Device, err error) {
		k.log.Warn("cannot bring the keys in a label up to date", "device", d.Name, "cause", err)
	})
}

// spread writes the newest slots to all devices that are there.
func (k *keyKeeper) spread(failed func(logical.Device, error)) {
	var devices []logical.Device
	var present []physical.Member
	for _, d := range k.pool.Devices() {
		if member := k.handles.of(d.ID); member != nil && !isAway(d.State) {
			devices, present = append(devices, d), append(present, member)
		}
	}
	for i, err := range k.ring.Spread(present) {
		if err != nil {
			failed(devices[i], err)
		}
	}
}

// revision returns the table that follows one, with at least a revision.
type revision func(crypt.Slots, crypt.Revision) (crypt.Slots, error)

// change revises the slots, and writes them. It first records a user's change in the pool, and takes
// its revision from that. So two halves of a pool can never both have a table that counts.
func (k *keyKeeper) change(revise revision) error {
	k.changing.Lock()
	defer k.changing.Unlock()
	if _, err := revise(k.ring.Slots(), 0); err != nil {
		return err
	}
	if err := k.pool.SetSettings(map[string]string{keysSetting: time.Now().UTC().Format(time.RFC3339Nano)}); err != nil {
		return fmt.Errorf("%w: see loris status %s", err, k.pool.name)
	}
	next, err := revise(k.ring.Slots(), crypt.Revision(k.pool.Generation()))
	if err != nil {
		return err
	}
	k.ring.Adopt(next)
	k.spread(func(d logical.Device, cause error) {
		err = errors.Join(err, fmt.Errorf("the change has not reached %s, which may keep the old keys: %w: "+
			"the next mount tries again, or replace the device", d.Name, cause))
	})
	return err
}

// away returns the names of the devices whose labels cannot be written.
func (k *keyKeeper) away() string {
	var names []string
	for _, d := range k.pool.Devices() {
		if isAway(d.State) {
			names = append(names, string(d.Name))
		}
	}
	return strings.Join(names, ", ")
}

func (k *keyKeeper) checkEncrypted() error {
	if k.ring == nil {
		return fmt.Errorf("pool %s is not encrypted, so it has no keys: to encrypt its files, copy them to a pool made with loris create --encrypt", k.pool.name)
	}
	return nil
}

func (k *keyKeeper) describe(changed crypt.SlotNumber) api.Keys {
	described := api.Keys{Changed: changed}
	slots := k.ring.Slots()
	for _, s := range slots.All() {
		described.Keys = append(described.Keys, api.Key{
			Number: s.Number, Added: s.Added, Passes: s.Costs.Passes, Memory: int64(s.Costs.MemoryKiB) << 10, Lanes: s.Costs.Lanes,
			OpenedNow: s.Number == k.ring.Slot.Number && slots.Has(k.ring.Slot),
		})
	}
	return described
}

func listKeys(_ context.Context, s *stack, _ api.ListKeys, _ control.Watcher) (api.Keys, error) {
	if err := s.devices.keys.checkEncrypted(); err != nil {
		return api.Keys{}, err
	}
	return s.devices.keys.describe(0), nil
}

func getSlots(_ context.Context, s *stack, _ api.GetSlots, _ control.Watcher) (api.EncodedSlots, error) {
	if err := s.devices.keys.checkEncrypted(); err != nil {
		return nil, err
	}
	return s.devices.keys.ring.Slots().Encode(), nil
}

func addKey(_ context.Context, s *stack, a api.AddKey, watcher control.Watcher) (api.Keys, error) {
	k := s.devices.keys
	if err := k.checkEncrypted(); err != nil {
		return api.Keys{}, err
	}
	defer clear(a.Wrapper.Key)
	var number crypt.SlotNumber
	err := k.change(func(slots crypt.Slots, floor crypt.Revision) (next crypt.Slots, err error) {
		next, number, err = k.ring.Key.Add(slots, a.Wrapper, floor)
		return next, err
	})
	if errors.Is(err, crypt.ErrFull) {
		err = fmt.Errorf("%w: it has %d keys, so remove one with loris key remove first", err, crypt.MaxSlots)
	}
	if err != nil {
		return api.Keys{}, fmt.Errorf("cannot add a key to pool %s: %w", s.pool.name, err)
	}
	if away := k.away(); away != "" {
		watcher.Note(fmt.Sprintf("devices that are away get the new key when they return: %s", away))
	}
	s.log.Info("key added", "number", number)
	return k.describe(number), nil
}

func removeKey(_ context.Context, s *stack, r api.RemoveKey, watcher control.Watcher) (api.Keys, error) {
	k := s.devices.keys
	if err := k.checkEncrypted(); err != nil {
		return api.Keys{}, err
	}
	away := k.away()
	err := k.change(func(slots crypt.Slots, floor crypt.Revision) (crypt.Slots, error) {
		next, err := k.ring.Key.Remove(slots, r.Number, floor)
		if err == nil && away != "" && !r.Force {
			err = fmt.Errorf("it would stay on the devices that are away (%s): bring them back, or add --force", away)
		}
		return next, err
	})
	switch {
	case errors.Is(err, crypt.ErrLastSlot):
		err = fmt.Errorf("%w, and all files would be lost: add another with loris key add %s first", err, s.pool.name)
	case errors.Is(err, crypt.ErrNoSlot):
		err = fmt.Errorf("%w: loris key list %s shows their numbers", err, s.pool.name)
	}
	if err != nil {
		return api.Keys{}, fmt.Errorf("cannot remove key %d of pool %s: %w", r.Number, s.pool.name, err)
	}
	if away != "" {
		watcher.Note(fmt.Sprintf("devices that are away still open with key %d, until they return: %s", r.Number, away))
	}
	s.log.Info("key removed", "number", r.Number)
	return k.describe(r.Number), nil
}
