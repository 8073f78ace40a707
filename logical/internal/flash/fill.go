package flash

import (
	"cmp"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// batchWishes is how many wishes are read before one Tx stores them.
const batchWishes = 4

// filling is a copy that is being made.
type filling struct {
	*wish
	watch   *conflict.Watch
	device  chunk.Device
	victims []chunk.ID
	table   stripe.Table
}

// fulfil reads what is wished for with no lock, and then stores it.
func (c *Cache) fulfil(wishes []*wish) error {
	arena := c.m.Codec.NewArena()
	defer arena.Release()
	room := c.room()
	var fillings []*filling
	for _, w := range wishes {
		f := &filling{wish: w, watch: c.m.Watches.Start(w.id)}
		defer f.watch.Stop()
		if w.bad || c.fetch(f, &room, arena) {
			fillings = append(fillings, f)
		}
	}
	if len(fillings) == 0 {
		return nil
	}
	return c.m.Update(txn.Options{Only: []file.ID{}, PastDamage: true}, func(tx *txn.Tx) error {
		for _, f := range fillings {
			if err := c.store(tx, f); err != nil {
				return err
			}
		}
		return nil
	})
}

// fetch plans a copy, and reads it. It reports whether there is one to store. Whatever keeps
// it from being read is for the programs' own reads to meet.
func (c *Cache) fetch(f *filling, room *space.Supply, arena *stripe.Arena) bool {
	v, permit := c.m.Devices.View(), c.permit.Load()
	pl, _ := c.m.Index.Placement(f.id)
	if pl == nil || permit == nil || v.Usable&v.SSDs == 0 || pl.Cached.Exists() && !v.Usable.Has(pl.Cached.Device) {
		return false
	}
	f.blocks = f.blocks.And(pl.Contents()).Minus(pl.Cached.Blocks).Minus(pl.Direct(v.SSDs & v.Online))
	policy, err := c.m.Index.EffectivePolicy(f.owner)
	// A pinned file stays on its tier. The copies of one that is listed as lost may disagree.
	if f.blocks.Empty() || err != nil || policy.Tier != file.TierAuto || c.m.Losses.Lists(f.owner) {
		return false
	}
	if !c.findRoom(f, pl, room, policy.Importance) || !(*permit)(f.owner, f.blocks.Count().Bytes()) {
		return false
	}
	f.table.Allocate(f.blocks, arena)
	return c.m.Devices.ReadContents([]*stripe.Buffer{stripe.ForContents(pl, f.blocks, f.table[:], 0, arena)}, devset.Fully) == nil
}

// findRoom chooses a copy's device, and the colder copies that make way for it.
func (c *Cache) findRoom(f *filling, pl *chunk.Placement, room *space.Supply, importance file.Importance) bool {
	v := c.m.Devices.View()
	among := v.Usable & v.SSDs
	if pl.Cached.Exists() {
		among = pl.Cached.Device.Set()
	}
	need := space.Cost(f.blocks.Count())
	f.device = roomiest(among, room)
	if room[f.device] >= need {
		room[f.device] -= need
		return true
	}
	for range maxVictims {
		victim := c.coldest(among, append(f.victims, f.id))
		if victim == nil {
			c.await(f.wish)
			return false
		}
		if !f.inherited && !c.heatMap(v).Displace(unitOf(f.id), weight(importance), unitOf(victim.ID), time.Since(c.began)) {
			return false
		}
		f.device, f.victims = victim.Cached.Device, append(f.victims, victim.ID)
		among = f.device.Set()
		// A device that other data has crowded gets a new copy for each old one.
		room[f.device] = max(0, room[f.device]) + space.Cost(victim.Cached.Blocks.Count())
		if room[f.device] >= need {
			room[f.device] -= need
			return true
		}
	}
	return false
}

func roomiest(among chunk.Devices, room *space.Supply) (best chunk.Device) {
	first := true
	for n := range among.All() {
		if first || room[n] > room[best] {
			best, first = n, false
		}
	}
	return best
}

func weight(importance file.Importance) float64 {
	return cmp.Or(map[file.Importance]float64{file.High: 4, file.Low: 0.25}[importance], 1)
}

// store writes a copy, unless its placement has changed since it was read.
func (c *Cache) store(tx *txn.Tx, f *filling) error {
	if tx.Guarded() {
		return nil
	}
	if f.bad {
		_, err := drop(tx, f.id)
		return err
	}
	changed := f.watch.Stop()
	if changed || tx.Devices.ReservedIDs()[f.id] {
		return nil
	}
	for _, victim := range f.victims {
		if _, err := drop(tx, victim); err != nil {
			return err
		}
	}
	old, err := tx.Placement(f.id)
	if old == nil || old.Cached.Exists() && old.Cached.Device != f.device {
		return err
	}
	piece := chunk.Piece{Device: f.device, Rows: f.blocks}
	if !c.book(tx, piece) {
		return nil
	}
	next := old.Clone()
	next.Cached = chunk.Cached{Device: f.device, Blocks: old.Cached.Blocks.Or(f.blocks)}
	buffer := stripe.New(next.CachedCopy(), f.blocks, nil)
	for i := range f.blocks.All() {
		buffer.PutBlock(i, f.table[i])
	}
	tx.Devices.Write(buffer, piece, file.ID{})
	if err := tx.Devices.Flush(); err != nil {
		return err
	}
	return tx.SetPlacement(old, next)
}

// book takes the space for a copy, which must be free now, and leave the index its headroom.
func (c *Cache) book(tx *txn.Tx, piece chunk.Piece) bool {
	v, n := tx.Devices.View(), piece.Device
	if !(v.Usable & tx.Devices.Reach()).Has(n) {
		return false
	}
	_, free, _ := c.m.Space.Ledger.State(space.Growing)
	left := free[n] - space.Cost(piece.Rows.Count())
	if left < floor(v, n) && v.Device(n).Usage.Waiting >= placer.Headroom(v, n)/2 {
		c.m.Notifier.CheckpointDue.Send() // which releases what has been dropped
	}
	return left >= lastFloor(v, n) && c.m.Space.Ledger.Take(space.Booking{Pieces: []chunk.Piece{piece}}, false)
}
