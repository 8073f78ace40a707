package plan

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
)

// Account is what planning makes of one file.
type Account struct {
	Type   file.Type
	Reason string
	Value  float64 // seconds saved for each MiB
	Wants  []logical.DeviceName
	Moves  []history.Move
	Pinned bool
}

// Explain says why a file is where it is.
func (s Scene) Explain(id file.ID) (Account, error) {
	t := s.terrain()
	f, err := t.load(id, s.History.Get(id)[0])
	if err != nil {
		return Account{}, err
	}
	var on []*device
	for _, p := range f.parts {
		on = append(on, without(p.on, on)...)
	}
	// Of equal devices, it wants those that it has.
	wants := slices.Concat(on, without(f.choices(), on))
	slices.SortStableFunc(wants, f.compare)
	wants = wants[:f.width()]
	a := Account{Type: f.Type, Reason: t.reason(f, on, wants), Wants: namesOf(wants), Moves: f.record.Moves, Pinned: f.pinned()}
	if len(wants) > 0 {
		a.Value = f.saving(f.use, wants[0]) * cell
	}
	return a, nil
}

func (t *terrain) reason(s *subject, on, wants []*device) string {
	missed, piece := s.missed()
	switch {
	case s.Blocks == 0:
		return "It has no data on any device."
	case s.Pending:
		return "Its policy has changed, and its data has yet to follow."
	case len(on) == 0:
		return "Its data lacks redundancy or lies on a device that is away or leaving, so tiering leaves it to the pool."
	case s.held:
		return "It was moved by hand, and stays until later use or a lack of room justifies a move."
	case s.pinned():
		return t.pinReason(s, on, missed, piece)
	case len(t.devices) == 1:
		return "The pool has only one device."
	case !s.inUse():
		return coldReason(s, on)
	case missed == nil:
		return fmt.Sprintf("Its use is %v, which is best served by %s, where it is.", s.kind, listOf(on))
	}
	return fmt.Sprintf("Its use is %v, which is best served by %s. %s", s.kind, listOf(wants), t.obstacle(s, missed, piece))
}

// missed returns the best device that some of the file would rather be on, or
// nil, and the bytes that it would put there.
func (s *subject) missed() (*device, int64) {
	for _, d := range s.choices() {
		var bytes int64
		for _, p := range s.parts {
			if on := s.best(p); !p.has(d) && s.compare(d, on[len(on)-1]) < 0 {
				bytes += p.piece
			}
		}
		if bytes > 0 {
			return d, bytes
		}
	}
	return nil, 0
}

func (t *terrain) pinReason(s *subject, on []*device, missed *device, piece int64) string {
	tier := slices.DeleteFunc(slices.Clone(s.order), func(d *device) bool { return !s.pinnedTo(d) })
	pin, outside := "It is pinned to "+s.Policy.Tier, without(on, tier)
	switch {
	case len(outside) == 0:
		return pin + "."
	case missed != nil && s.pinnedTo(missed) && missed.Free-missed.floor < footprint(piece):
		return fmt.Sprintf("%s, which has no room for all of it. The rest is on %s until room can be made.", pin, listOf(outside))
	case missed != nil && s.pinnedTo(missed):
		return fmt.Sprintf("%s, which had no room for all of it. The rest is on %s until a pass moves it.", pin, listOf(outside))
	}
	return fmt.Sprintf("%s, which has too few devices: %v takes %d, and it has %d. The rest is on %s.",
		pin, s.Policy.RAID, s.Policy.RAID.Width(), len(tier), listOf(outside))
}

func coldReason(s *subject, on []*device) string {
	fast := slices.DeleteFunc(slices.Clone(on), func(d *device) bool { return !d.fast })
	switch moves := s.record.Moves; {
	case len(moves) > 0 && len(fast) == 0:
		return fmt.Sprintf("It has not been used lately. It was last moved because %s.", moves[len(moves)-1].Reason)
	case len(fast) > 0:
		return fmt.Sprintf("It has not been used lately, and stays on %s until the room is needed.", listOf(fast))
	case slices.ContainsFunc(s.order, func(d *device) bool { return d.fast }):
		return fmt.Sprintf("It has not been used lately, so it stays on %s and leaves the fast tier's room to others.", listOf(on))
	}
	return fmt.Sprintf("It has not been used lately, so it stays on %s.", listOf(on))
}

func (t *terrain) obstacle(s *subject, d *device, piece int64) string {
	switch {
	case d.room() < footprint(piece):
		return fmt.Sprintf("There is no room for all of it on %s, unless it comes to gain more time per byte than files that are there.", d.Name)
	case !slices.ContainsFunc(s.parts, func(p part) bool { return t.wants(s, p, s.best(p), d) }):
		return "Its use so far would not repay a move."
	case t.dwelling(s):
		return "It has moved lately, and waits before it moves again."
	}
	return "It has yet to be moved."
}
