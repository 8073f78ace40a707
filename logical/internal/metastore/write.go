package metastore

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
	"loris/physical"
)

// runPages is how many pages go to the same devices when no set has room for all.
const runPages = 8

// Write hands the changed pages to the modules, and punches out the freed ones. A pool
// that is only read keeps them in memory.
func (s *Store) Write() error {
	if s.tree.Dirty() == 0 && len(s.pager.freed) == 0 || s.pager.config.ReadOnly {
		return nil
	}
	holders := s.Holders()
	if holders == 0 {
		return fmt.Errorf("every device has failed: %w", file.ErrIO)
	}
	sets, err := s.assign(holders)
	if err != nil {
		return err
	}
	root, pages := s.tree.Encode()
	if err := s.store(pages); err != nil {
		return err
	}
	s.tree.Written()
	s.state.Index = root
	for _, set := range sets {
		if !slices.Contains(s.uncommitted, set) {
			s.uncommitted = append(s.uncommitted, set)
		}
		s.state.Scattered = s.state.Scattered || set != holders
		s.state.Achieved = min(s.state.Achieved, set.Count())
		s.state.Everywhere &= set
		for n := range (^set).All() {
			s.missed[n]++
		}
		if set.Count() < holders.Count() {
			s.shortWrites++
		}
	}
	return nil
}

// assign gives the changed pages their places, and returns the sets of devices in those.
func (s *Store) assign(holders chunk.Devices) (sets []chunk.Devices, err error) {
	rooms := s.rooms()
	targets := s.fastest(&rooms, s.Unwritten())
	together := targets.Count() >= holders.Count()
	assigned := 0
	s.tree.AssignRoles(func(role tree.Role) tree.Place {
		if !together && assigned%runPages == 0 {
			targets = s.roomiest(&rooms, space.Cost(2*runPages*PageBlocks))
		}
		assigned++
		if !slices.Contains(sets, targets) {
			sets = append(sets, targets)
		}
		at := tree.Place{A: uint64(s.state.IndexEnd), B: uint64(targets)}
		s.state.IndexEnd += PageBlocks
		if s.state.Twins && deservesTwin(role, targets.Count()) {
			at.A |= twinned
		}
		rooms.take(targets, file.Block(len(Files(at)))*PageBlocks)
		return at
	})
	if slices.Contains(sets, 0) {
		return nil, fmt.Errorf("no device has room for metadata: %w", file.ErrNoSpace)
	}
	return sets, nil
}

// rooms is what the devices that can take metadata have for it.
type rooms struct {
	devices []*devset.DeviceView // the fastest first
	// spare includes none of the reserves, ordinary a quarter, and utmost all of them.
	spare, ordinary, utmost space.Supply
}

func (s *Store) rooms() rooms {
	v := s.devices.View()
	r := rooms{devices: fastestFirst(v)}
	for n := range (v.Online & s.devices.Reach()).All() {
		queued := space.Cost(s.devices.Queued(n))
		u := v.Device(n).Module.Usage()
		free := min(u.Size-u.Used-u.Waiting, u.Room) // below zero once the reserve is in use
		r.spare[n], r.ordinary[n], r.utmost[n] = free-queued, free+(u.Room-free)/4-queued, u.Room-queued
	}
	return r
}

func (r *rooms) take(from chunk.Devices, blocks file.Block) {
	for n := range from.All() {
		r.ordinary[n] -= space.Cost(blocks) + 1
		r.utmost[n] -= space.Cost(blocks) + 1
	}
}

// pick returns the holders among some devices, as far as they have room for so many blocks.
func (s *Store) pick(devices []*devset.DeviceView, room *space.Supply, blocks file.Block) (set chunk.Devices) {
	devices = slices.DeleteFunc(slices.Clone(devices), func(d *devset.DeviceView) bool { return room[d.Number] < blocks })
	for n := range withReplaced(s.devices.View(), s.need().holdersAmong(devices)).All() {
		if room[n] >= blocks {
			set |= n.Set()
		}
	}
	return set
}

// fastest returns the fastest devices that have room for some blocks without digging
// deep into their reserves.
func (s *Store) fastest(r *rooms, blocks file.Block) chunk.Devices {
	return s.pick(r.devices, &r.ordinary, blocks)
}

// roomiest returns the devices with the most room. Always choosing those fits whatever
// the ledger has admitted.
func (s *Store) roomiest(r *rooms, blocks file.Block) chunk.Devices {
	isRemote := func(d *devset.DeviceView) int { return int(d.Class / physical.Remote) }
	devices := slices.SortedStableFunc(slices.Values(r.devices), func(a, b *devset.DeviceView) int {
		return cmp.Or(cmp.Compare(isRemote(a), isRemote(b)), cmp.Compare(r.utmost[b.Number], r.utmost[a.Number]))
	})
	return s.pick(devices, &r.utmost, blocks)
}

// store punches out the freed pages and writes new ones.
func (s *Store) store(pages []tree.Page) error {
	freed := s.pager.freed
	s.pager.freed = nil
	slices.SortFunc(freed, func(a, b tree.Place) int { return cmp.Compare(Span(a).Start, Span(b).Start) })
	var refusals [chunk.MaxDevices]error
	devset.Together(s.devices.View().Online, func(n chunk.Device) {
		var changes []file.Change
		for i, in := range AllFiles() {
			holds := func(at tree.Place) bool { return Named(at).Has(n) && i < len(Files(at)) }
			for _, at := range freed {
				if holds(at) {
					changes = devset.AppendPunch(changes, in, Span(at))
				}
			}
			for _, page := range pages {
				if holds(page.Place) {
					changes = appendPage(changes, in, page)
				}
			}
		}
		refusals[n] = s.devices.Apply(n, changes)
	})
	return errors.Join(refusals[:]...)
}

// appendPage adds the write of a page to changes, as part of the last one if it can.
func appendPage(changes []file.Change, in file.ID, page tree.Page) []file.Change {
	span, blocks := Span(page.Place), file.Split(page.Bytes)
	if n := len(changes) - 1; n >= 0 && changes[n].Kind == file.Write && changes[n].File == in && changes[n].Span.End == span.Start {
		changes[n].Span.End, changes[n].Blocks = span.End, append(changes[n].Blocks, blocks...)
		return changes
	}
	return append(changes, file.WriteBlocks(in, span.Start, blocks))
}
