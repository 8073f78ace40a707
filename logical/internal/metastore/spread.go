package metastore

import (
	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// Spread is a pass over the index that brings every page onto the metadata devices, and
// finds how many copies the worst one has. The zero Spread is at its start.
type Spread struct {
	from []byte
	// As they were when it began:
	online, holders chunk.Devices
	need            Need
	shortWrites     uint64
	missed          [chunk.MaxDevices]uint64

	everywhere chunk.Devices // that have each page that it left alone
	least      int           // copies of a page that it left alone
	tight      bool          // the holders have lacked room
}

// Begun reports whether the pass has taken a step.
func (p *Spread) Begun() bool { return p.online != 0 }

// Tight reports whether the pass has had to leave something undone for lack of room.
func (p *Spread) Tight() bool { return p.tight }

// Spread does one step of a pass, which starts again if the devices have changed. It
// goes past the pages that it cannot read. A checkpoint should follow a step that is
// cramped, so that the next has the room which this one has freed.
func (s *Store) Spread(x *index.Index, pass *Spread) (done, cramped bool, err error) {
	s.FollowPolicies()
	v, holders := s.devices.View(), s.Holders()
	if pass.online != v.Online || pass.holders != holders || pass.need != s.need() {
		*pass = Spread{
			online: v.Online, holders: holders, need: s.need(), shortWrites: s.shortWrites, missed: s.missed,
			everywhere: holders, least: holders.Count(),
		}
	}
	step := s.newStep(pass)
	pass.tight = pass.tight || !step.ideal
	var damage error
	pass.from, damage = s.tree.WalkRoles(pass.from, step.pages, step.judge)
	if damage != nil && !index.IsDamage(x.NoteLoss(damage)) {
		return false, false, damage
	}
	cramped = step.moved && step.pages < s.pager.config.Limits.WalkPages
	if pass.from != nil {
		return false, cramped, s.Spill()
	}
	return true, cramped, s.finish(pass, len(x.LostPages()) > 0)
}

// step judges the pages of one step of a pass.
type step struct {
	*Spread
	view  *devset.View
	twins bool
	pages int  // that it may move
	fit   int  // the copies that those will get
	ideal bool // on the holders themselves
	roomy bool // without touching a reserve
	// crowded are the devices that would get those copies, but have too little room for
	// any beyond the required ones.
	crowded  chunk.Devices
	required int
	moved    bool
}

// newStep finds the longest step whose pages get the most copies.
func (s *Store) newStep(pass *Spread) *step {
	st := &step{Spread: pass, view: s.devices.View(), twins: s.state.Twins, pages: s.pager.config.Limits.WalkPages}
	st.required = pass.need.Required(st.view)
	rooms := s.rooms()
	cost := func(pages int) file.Block { return s.Unwritten() + space.Cost(3*file.Block(pages)*PageBlocks) }
	canTwin := st.twins && s.pick(rooms.devices, &rooms.spare, cost(runPages)) == pass.holders
	for ; ; st.pages /= 2 {
		targets := s.fastest(&rooms, cost(st.pages))
		st.fit, st.ideal = targets.Count(), targets == pass.holders
		st.roomy = targets != 0 && s.pick(rooms.devices, &rooms.spare, cost(st.pages)) == targets
		if st.fit >= pass.holders.Count() && (st.roomy || !canTwin) || st.pages <= runPages {
			st.crowded = targets & st.view.Where(func(d *devset.DeviceView) bool { return rooms.spare[d.Number] < headroom(d) })
			return st
		}
	}
}

// headroom is what copies that no policy needs must leave free on a device. Every change
// writes to the index, so a holder without room would refuse them all.
func headroom(d *devset.DeviceView) file.Block { return min(d.Size/4, file.BlocksFor(256<<20)) }

func (st *step) judge(ref tree.Ref, role tree.Role) tree.Verdict {
	if st.shouldMove(ref.Place, role) {
		st.moved = true
		return tree.Move
	}
	have := Trusted(st.view, ref.Place)
	st.least, st.everywhere = min(st.least, have.Count()), st.everywhere&have
	return tree.Keep
}

func (st *step) shouldMove(at tree.Place, role tree.Role) bool {
	v := st.view
	named, have := Named(at), Trusted(v, at)
	switch {
	case named&v.Online != have: // a device that it names may lack it
		return true
	case st.fit < min(have.Count(), st.holders.Count()): // it would lose a copy
		return false
	case have.Count() < min(st.fit, st.required), named&v.All&^v.Staying&^st.holders != 0:
		return true
	case st.crowded&^have != 0:
		st.tight = true
		return false
	case have.Count() < st.fit:
		return true
	case st.twins && at.A&twinned == 0 && deservesTwin(role, have.Count()):
		st.tight = st.tight || !st.roomy
		return st.roomy // the reserve is for deleting
	case st.holders&^have == 0: // it may have a copy that nothing needs any more
		return st.ideal && st.roomy && have != st.holders
	}
	// Without room on the holders, a page moves only for safety's sake.
	return st.ideal
}

// finish notes what a pass has achieved. The checkpoint that records this also holds
// the rewritten pages.
func (s *Store) finish(pass *Spread, damaged bool) error {
	if err := s.Write(); err != nil {
		return err
	}
	before := s.state.Metadata
	achieved := pass.least
	if s.shortWrites != pass.shortWrites {
		achieved, pass.tight = min(achieved, before.Achieved), true
	}
	if damaged {
		achieved = 0
	}
	for n := range pass.everywhere.All() {
		if !damaged && s.missed[n] == pass.missed[n] {
			s.state.Everywhere |= n.Set()
		}
	}
	s.state.Achieved, s.state.Scattered, s.state.attempted = min(achieved, file.MaxWidth), pass.tight || damaged, pass.need
	if s.state.Metadata != before {
		s.changes++
	}
	if !damaged {
		s.devices.ClearDoubt(pass.online)
	}
	return nil
}

// Census returns how many copies the worst page has on the online devices. It must not
// run beside a change.
func Census(x *index.Index, v *devset.View) (least int) {
	least = file.MaxWidth
	_ = x.Lenient().Pages(func(ref tree.Ref) { least = min(least, Trusted(v, ref.Place).Count()) }) // which cannot fail
	return least
}
