package metastore

import (
	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
)

// Spread is a pass over the index that brings every page onto the metadata devices.
// The zero Spread is at its start.
type Spread struct {
	from    []byte
	online  chunk.Devices // when it began
	holders chunk.Devices
	copies  int
	tight   bool // the holders have lacked room
}

// Misplaced reports whether a [Spread] may have something to do.
func (n *Needs) Misplaced() bool { return n.Published().Scattered || n.Unmet() }

// Spread does one step of a pass, which starts again if the devices have changed. A
// page that cannot be read ends the step with damage.
func (s *Store) Spread(pass *Spread) (done bool, damage, err error) {
	s.FollowPolicies()
	if online := s.devices.View().Online; pass.online != online || pass.holders != s.Holders() {
		*pass = Spread{online: online, holders: s.Holders(), copies: s.state.Copies}
	}
	budget := s.pager.config.Limits.WalkPages
	targets := s.targets(2 * file.Block(budget) * PageBlocks)
	pass.tight = pass.tight || targets != pass.holders
	pass.from, damage = s.tree.Walk(pass.from, budget, func(ref tree.Ref) tree.Verdict { return s.judge(ref.Place, targets, pass.holders) })
	if pass.from != nil || damage != nil {
		return false, damage, s.Spill()
	}
	return true, nil, s.finish(pass)
}

func (s *Store) judge(at tree.Place, targets, holders chunk.Devices) tree.Verdict {
	v := s.devices.View()
	named, have := Named(at), Trusted(v, at)
	onEvacuating := named&v.All&^v.Staying&^targets != 0
	// Without room on the holders, a page moves only for safety's sake.
	if onEvacuating || named&v.Online != have || have.Count() < targets.Count() || targets == holders && targets&^have != 0 {
		return tree.Move
	}
	return tree.Keep
}

// finish notes what a pass has achieved. The checkpoint that records this also holds
// the rewritten pages.
func (s *Store) finish(pass *Spread) error {
	if err := s.Write(); err != nil {
		return err
	}
	if s.state.Achieved != pass.copies || s.state.Scattered != pass.tight {
		s.state.Achieved, s.state.Scattered = pass.copies, pass.tight
		s.changes++
	}
	s.devices.ClearDoubt(pass.online)
	return nil
}
