package metastore

import (
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/record"
	"loris/logical/internal/space"
)

// Store writes the index's pages. One goroutine at a time may use it.
type Store struct {
	Needs *Needs

	pager   *pager
	tree    *tree.Tree
	devices *devset.Set
	state   Status
	changes uint64
	// shortWrites counts the times that pages went to fewer devices than there are holders.
	shortWrites uint64
	// missed counts, for each device, the times that pages went to others only.
	missed [chunk.MaxDevices]uint64

	// committedEnd is the end of the index's file at each device's last commit.
	committedEnd [chunk.MaxDevices]file.Block
	// uncommitted are sets that were given pages, and of which none has committed since.
	uncommitted []chunk.Devices
}

// Open returns the store of the pages that a record names, and their tree.
func Open(config devset.Config, devices *devset.Set, r *record.Record) (*Store, *tree.Tree) {
	state := r.Metadata
	s := &Store{devices: devices, state: Status{Metadata: state, attempted: NeedOf(&state)}, pager: &pager{config: config, devices: devices.Reader}}
	switch {
	case state.Index == (tree.Ref{}):
		s.state.Everywhere = chunk.AllDevices
	case !state.Scattered:
		s.state.Everywhere = r.Holders
	}
	s.tree = tree.Open(state.Index, s.pager, config.Limits.IndexMemory)
	s.Needs = &Needs{devices: devices.Reader, notifier: config.Notifier}
	s.Needs.wanted.Store(new(NeedOf(&state)))
	if state.Achieved < state.Reliance.Copies { // a power cut may have kept the pass from ending
		s.state.attempted = Need{}
	}
	s.Committed(chunk.AllDevices)
	s.Recorded()
	return s, s.tree
}

// Describe returns the metadata as the next record should have it.
func (s *Store) Describe() record.Metadata { return s.state.Metadata }

// Changes returns a count that rises with everything that a checkpoint should record.
func (s *Store) Changes() uint64 { return s.changes + s.tree.Changes() }

// Publish shows others the metadata as it is now.
func (s *Store) Publish() { s.Needs.now.Store(new(s.state)) }

// Recorded says that the metadata, as it is now, is durable.
func (s *Store) Recorded() {
	s.Publish()
	s.Needs.durable.Store(s.Needs.now.Load())
}

// AllowTwins says that the pool's format lets a page lie twice on a device.
func (s *Store) AllowTwins() { s.state.Twins = true }

func (s *Store) need() Need { return NeedOf(&s.state.Metadata) }

// Holders returns the devices for the record, and for the index as far as they have room.
func (s *Store) Holders() chunk.Devices { return s.need().Holders(s.devices.View()) }

// LogDevices returns the devices for the intent log, which is never remote.
func (s *Store) LogDevices() chunk.Devices { return s.Holders() &^ s.devices.View().Remote }

// FollowPolicies has the next record follow what policies ask of the metadata.
func (s *Store) FollowPolicies() {
	want := s.Needs.wanted.Load()
	if *want == s.need() {
		return
	}
	before := s.Holders()
	s.state.Copies, s.state.Reliance = want.Copies, want.Reliance
	if s.Holders() == before {
		return
	}
	s.DevicesChanged()
	if s.Holders()&^before&s.devices.View().Remote != 0 {
		s.Weaken(1) // the local copies may be many, but the policy counts on the remote one
	}
}

// Settled reports whether FollowPolicies would change nothing.
func (s *Store) Settled() bool { return *s.Needs.wanted.Load() == s.need() }

// Weaken says that some page may have no more than so many copies.
func (s *Store) Weaken(copies int) {
	if copies < s.state.Achieved {
		s.state.Achieved, s.state.Scattered = max(0, copies), true
		s.changes++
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
func (s *Store) Unwritten() file.Block {
	blocks := file.Block(s.tree.Dirty()) * PageBlocks
	return space.Cost(blocks + s.state.TwinBlocks(blocks, s.devices.View().Usable.Count()))
}

// TwinBlocks returns about how much the twins of some pages take, if there are so many
// devices for them.
func (s *Status) TwinBlocks(blocks file.Block, devices int) file.Block {
	switch {
	case !s.Twins:
		return 0
	case devices <= 1:
		return blocks
	}
	return min(blocks, 4*PageBlocks+blocks/16)
}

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
	limit := s.pager.config.Limits.DirtyPages
	if s.tree.Dirty() < limit && len(s.pager.freed) < 64*limit {
		return nil
	}
	return s.Write()
}
