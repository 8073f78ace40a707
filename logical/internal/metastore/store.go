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
	"loris/logical/internal/record"
	"loris/logical/internal/space"
	"loris/physical"
)

// Store writes the index's pages. One goroutine at a time may use it.
type Store struct {
	Needs *Needs

	pager   *pager
	tree    *tree.Tree
	devices *devset.Set
	state   record.Metadata
	changes uint64

	// committedEnd is the end of the index's file at each device's last commit.
	committedEnd [chunk.MaxDevices]file.Block
	// uncommitted are sets that were given pages, and of which none has committed since.
	uncommitted []chunk.Devices
}

// Open returns the store of the pages that a record names, and their tree.
func Open(config devset.Config, devices *devset.Set, state record.Metadata) (*Store, *tree.Tree) {
	s := &Store{devices: devices, state: state, pager: &pager{config: config, devices: devices.Reader}}
	s.tree = tree.Open(state.Index, s.pager, config.Limits.IndexMemory)
	s.Needs = &Needs{devices: devices.Reader, notifier: config.Notifier}
	s.Needs.wanted.Store(new(NeedOf(&state)))
	s.Committed(chunk.AllDevices)
	s.Recorded()
	return s, s.tree
}

// Describe returns the metadata as the next record should have it.
func (s *Store) Describe() record.Metadata { return s.state }

// Changes returns a count that rises with everything that a checkpoint should record.
func (s *Store) Changes() uint64 { return s.changes + s.tree.Changes() }

// Publish shows others the metadata as it is now.
func (s *Store) Publish() { s.Needs.now.Store(new(s.state)) }

// Recorded says that the metadata, as it is now, is durable.
func (s *Store) Recorded() {
	s.Publish()
	s.Needs.durable.Store(s.Needs.now.Load())
}

// Holders returns the devices for the record, and for the index as far as they have room.
func (s *Store) Holders() chunk.Devices { return NeedOf(&s.state).Holders(s.devices.View()) }

// LogDevices returns the devices for the intent log, which is never remote.
func (s *Store) LogDevices() chunk.Devices { return s.Holders() &^ s.devices.View().Remote }

// FollowPolicies has the next record follow what policies ask of the metadata.
func (s *Store) FollowPolicies() {
	want := s.Needs.wanted.Load()
	s.state.Copies = want.Copies
	if want.Reliance == s.state.Reliance {
		return
	}
	before := s.Holders()
	s.state.Reliance = want.Reliance
	if s.Holders() != before {
		s.state.Achieved = 1 // which is fewer than any pool keeps
	}
}

// DevicesChanged says that pages may no longer lie on the devices that should have them.
func (s *Store) DevicesChanged() {
	if s.state.Index != (tree.Ref{}) {
		s.state.Scattered = true
	}
}

// DirtyPages returns the number of changed pages that are only in memory.
func (s *Store) DirtyPages() int { return s.tree.Dirty() }

// Unwritten returns the space that those will take on each of their devices.
func (s *Store) Unwritten() file.Block { return space.Cost(file.Block(s.tree.Dirty()) * PageBlocks) }

// FewPages is how many pages may change however full the devices are.
const FewPages = 8

// Affordable returns how many pages may change for work that has set no space aside.
func (s *Store) Affordable() int {
	v, pages := s.devices.View(), file.MaxBlock
	for n := range s.Holders().All() {
		pages = min(pages, v.Device(n).Module.Usage().Room/PageBlocks/8)
	}
	return int(max(pages, FewPages))
}

// Committed says that some devices have committed all the pages that they were given.
func (s *Store) Committed(devices chunk.Devices) {
	s.uncommitted = slices.DeleteFunc(s.uncommitted, func(set chunk.Devices) bool { return set&devices != 0 })
	for n := range devices.All() {
		s.committedEnd[n] = s.state.IndexEnd
	}
}

// Uncommitted returns the part of the index's file that a device has yet to commit.
func (s *Store) Uncommitted(n chunk.Device) file.Span {
	return file.Span{Start: s.committedEnd[n], End: s.state.IndexEnd}
}

// Stranded reports whether some pages were given to failed devices alone.
func (s *Store) Stranded() bool {
	online := s.devices.View().Online
	return slices.ContainsFunc(s.uncommitted, func(set chunk.Devices) bool { return set&online == 0 })
}

// Spill writes the changed pages out if they take too much memory.
func (s *Store) Spill() error {
	if limit := s.pager.config.Limits.DirtyPages; s.tree.Dirty() < limit && len(s.pager.freed) < 64*limit {
		return nil
	}
	return s.Write()
}

// Write hands the changed pages to the modules, and punches out the freed ones.
func (s *Store) Write() error {
	if s.tree.Dirty() == 0 && len(s.pager.freed) == 0 {
		return nil
	}
	targets, start := s.targets(s.Unwritten()), s.state.IndexEnd
	if s.Holders() == 0 {
		return fmt.Errorf("every device has failed: %w", file.ErrIO)
	}
	if targets == 0 {
		return fmt.Errorf("no device has room for metadata: %w", file.ErrNoSpace)
	}
	if targets != s.Holders() {
		s.state.Scattered = true
	}
	_, _ = s.tree.Assign(func() (tree.Place, error) { // which cannot fail
		s.state.IndexEnd += PageBlocks
		return tree.Place{A: uint64(s.state.IndexEnd - PageBlocks), B: uint64(targets)}, nil
	})
	root, pages := s.tree.Encode()
	var blocks [][]byte
	for _, page := range pages {
		blocks = append(blocks, file.Split(page.Bytes)...)
	}
	if err := s.store(targets, file.WriteBlocks(devset.IndexFile(), start, blocks)); err != nil {
		return err
	}
	s.tree.Written()
	s.state.Index = root
	return nil
}

// store punches out the freed pages and writes new ones.
func (s *Store) store(targets chunk.Devices, write file.Change) error {
	freed := s.pager.freed
	s.pager.freed = nil
	slices.SortFunc(freed, func(a, b tree.Place) int { return cmp.Compare(a.A, b.A) })
	var refusals [chunk.MaxDevices]error
	devset.Together(s.devices.View().Online, func(n chunk.Device) {
		var changes []file.Change
		for _, at := range freed {
			if Named(at).Has(n) {
				changes = devset.AppendPunch(changes, devset.IndexFile(), Span(at))
			}
		}
		if targets.Has(n) && len(write.Blocks) > 0 {
			changes = append(changes, write)
		}
		refusals[n] = s.devices.Apply(n, changes)
	})
	if len(write.Blocks) > 0 && !slices.Contains(s.uncommitted, targets) {
		s.uncommitted = append(s.uncommitted, targets)
	}
	return errors.Join(refusals[:]...)
}

// targets returns the fastest devices that have room for more pages. Only if
// those are too few does it dig deep into the reserves.
func (s *Store) targets(blocks file.Block) (set chunk.Devices) {
	devices, locals := fastestFirst(s.devices.View()), 0
	for _, desperate := range []bool{false, true} {
		for _, d := range devices {
			u := d.Module.Usage()
			room := u.Room
			if !desperate {
				room = u.Free() + (u.Room-u.Free())/4
			}
			// Whether remote devices are needed is decided last, by how many others fit.
			if room >= blocks && (d.Class == physical.Remote || locals < s.state.Copies) && !set.Has(d.Number) {
				set |= d.Number.Set()
				if d.Class != physical.Remote {
					locals++
				}
			}
		}
	}
	return NeedOf(&s.state).holdersAmong(slices.DeleteFunc(devices, func(d *devset.DeviceView) bool { return !set.Has(d.Number) }))
}
