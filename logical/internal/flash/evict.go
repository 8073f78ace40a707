package flash

import (
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/heat"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
)

const (
	// maxVictims bounds the copies that make way for one.
	maxVictims = 128
	// stepVictims bounds the copies that one Tx drops for other data.
	stepVictims = 256
)

// floor is what new copies leave free on a device, so that new data still lands there.
func floor(v *devset.View, n chunk.Device) file.Block { return 2 * placer.Headroom(v, n) }

// lastFloor is the free space below which copies give way to other data by themselves.
func lastFloor(v *devset.View, n chunk.Device) file.Block { return placer.Headroom(v, n) / 2 }

// free returns what each device has free, once all that waits has been released.
func (c *Cache) free() space.Supply {
	v := c.m.Devices.View()
	_, free, _ := c.m.Space.Ledger.State(space.Growing)
	for n := range v.Online.All() {
		free[n] += v.Device(n).Usage.Waiting
	}
	return free
}

// room returns what each device has for more copies.
func (c *Cache) room() space.Supply {
	v, room := c.m.Devices.View(), c.free()
	for n := range v.Online.All() {
		room[n] -= floor(v, n)
	}
	return room
}

func (c *Cache) heatOf(id chunk.ID) float64 {
	return c.heatMap(c.m.Devices.View()).Heat(unitOf(id), time.Since(c.began))
}

// coldest returns the placement with the coldest of the next few copies on some devices, or nil.
func (c *Cache) coldest(among chunk.Devices, except []chunk.ID) (victim *chunk.Placement) {
	var from chunk.ID
	if at := c.cursor.Load(); at != nil {
		from = *at
	}
	var least float64
	sampled, seen := 0, 0
	visit := func(id chunk.ID) error {
		if sampled == heat.Sample || seen == stepVictims*heat.Sample {
			c.cursor.Store(&id)
			return index.Stop
		}
		seen++
		pl, _ := c.m.Index.Placement(id) // one that is lost cannot be dropped
		if pl == nil || !pl.Cached.Exists() || !among.Has(pl.Cached.Device) || slices.Contains(except, id) {
			return nil
		}
		sampled++
		if h := c.heatOf(id); victim == nil || h < least {
			victim, least = pl, h
		}
		return nil
	}
	c.cursor.Store(nil)
	_ = c.m.Index.Lenient().Cached(from, visit)
	if c.cursor.Load() == nil && from != (chunk.ID{}) {
		_ = c.m.Index.Lenient().Cached(chunk.ID{}, visit)
	}
	return victim
}

// drop drops a placement's copy, and returns its blocks. It leaves a placement alone that is
// being written ahead.
func drop(tx *txn.Tx, id chunk.ID) (file.Block, error) {
	pl, err := tx.Placement(id)
	if pl == nil || !pl.Cached.Exists() || tx.Devices.ReservedIDs()[id] {
		return 0, err
	}
	return pl.Cached.Blocks.Count(), tx.Uncache(pl)
}

// Shed drops cold copies from each device, up to about so many blocks or for one step. It
// reports whether it dropped any. Their space returns with the next checkpoint.
func (c *Cache) Shed(tx *txn.Tx, wanted space.Supply) (dropped bool, err error) {
	for range stepVictims {
		var among chunk.Devices
		for n := range tx.Devices.View().All.All() {
			if wanted[n] > 0 && tx.Totals().Cached[n] > 0 {
				among |= n.Set()
			}
		}
		if among == 0 || tx.Devices.FreesFull() {
			break
		}
		victim := c.coldest(among, nil)
		if victim == nil {
			break
		}
		blocks, err := drop(tx, victim.ID)
		if err != nil || blocks == 0 {
			return dropped, err
		}
		wanted[victim.Cached.Device] -= blocks
		dropped = true
	}
	return dropped, nil
}

// trim takes a step in dropping the copies from devices that are leaving or crowded, and
// reports whether there were any.
func (c *Cache) trim() (dropped bool, err error) {
	v, free, cached := c.m.Devices.View(), c.free(), &c.m.Index.Totals().Cached
	var wanted space.Supply
	for n := range v.All.All() {
		switch {
		case cached[n] == 0:
		case !v.Staying.Has(n) || !v.SSDs.Has(n):
			wanted[n] = cached[n]
		case v.Online.Has(n) && free[n] < lastFloor(v, n):
			wanted[n] = placer.Headroom(v, n) - free[n]
		}
	}
	if wanted == (space.Supply{}) {
		return false, nil
	}
	err = c.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) (err error) {
		dropped, err = c.Shed(tx, wanted)
		return err
	})
	if dropped {
		c.m.Notifier.CheckpointDue.Send()
	}
	return dropped, err
}
