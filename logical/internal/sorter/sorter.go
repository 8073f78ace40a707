// Package sorter decides which of the operations in the cache are in the slow lane.
//
// Operations that share a file form a group, which is drained whole or not at all. A group
// is slow if one of its operations needs a slow device. It is also held up while it shares
// a file with the flight, which is the slow groups that are being written.
//
// # Locking
//
// A [Sorter] has one lock, under which nothing else is taken.
package sorter

import (
	"maps"
	"sync"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/admit"
	"loris/logical/internal/intent"
)

// group is operations that are linked by their files.
type group struct {
	files  []file.ID
	ops    []*intent.Operation // those that the journal has copies of
	claim  admit.Claim
	slow   bool
	behind bool // it shares a file with the flight
}

func (g *group) held() bool { return g.slow || g.behind }

// Sorter follows the operations from their admission until they are in the index. The zero
// Sorter has none.
type Sorter struct {
	mu     sync.Mutex
	groups map[file.ID]*group
	held   map[*group]bool // the groups that are in the slow lane
	claim  admit.Claim     // of those
	flight intent.Held
	blind  bool // it has missed some operation
}

// Miss says that an operation was not added. Until Reset, the lanes cannot be told apart.
func (s *Sorter) Miss() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.blind = true
}

// Reset says that all operations are being drained together.
func (s *Sorter) Reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups, s.held, s.claim, s.blind = nil, nil, admit.Claim{}, false
}

// Blind reports whether an operation has been missed.
func (s *Sorter) Blind() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.blind
}

// Survey returns what an operation's files say of it before it is added: whether it joins
// a slow group, and its lane at best. It also returns the claim of the slow lane.
func (s *Sorter) Survey(op []file.Change) (slow bool, in lane.Lane, claim admit.Claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range op {
		g := s.groups[lane.Subject(&op[i])]
		slow = slow || g != nil && g.slow
		if s.holds(lane.Subject(&op[i])) {
			in = lane.Slow
		}
	}
	claim.Share = s.claim.Share
	return slow, in, claim
}

func (s *Sorter) holds(id file.ID) bool {
	g := s.groups[id]
	return g != nil && g.held() || s.flight.Files[id]
}

// Holds reports whether one of some files has operations in the slow lane.
func (s *Sorter) Holds(ids []file.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		if s.holds(id) {
			return true
		}
	}
	return false
}

// Add takes an operation, which may need a slow device, and returns its lane. Its copy in
// the journal may be nil.
func (s *Sorter) Add(op []file.Change, slow bool, claim *admit.Claim, kept *intent.Operation) lane.Lane {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.join(op)
	g.slow = g.slow || slow
	g.claim.Add(claim, 1)
	if kept != nil {
		g.ops = append(g.ops, kept)
	}
	s.list(g)
	if g.held() {
		return lane.Slow
	}
	return lane.Fast
}

// join returns one group, which is not listed, with all files of an operation.
func (s *Sorter) join(op []file.Change) (g *group) {
	for i := range op {
		other := s.groups[lane.Subject(&op[i])]
		if other != nil && other != g {
			s.unlist(other)
			g = s.merge(g, other)
		}
	}
	if g == nil {
		g = new(group)
	}
	if s.groups == nil {
		s.groups = map[file.ID]*group{}
	}
	for i := range op {
		if id := lane.Subject(&op[i]); s.groups[id] == nil {
			s.groups[id], g.files = g, append(g.files, id)
			g.behind = g.behind || s.flight.Files[id]
		}
	}
	return g
}

// merge moves the smaller of two groups into the other. The first may be nil.
func (s *Sorter) merge(small, large *group) *group {
	if small == nil {
		return large
	}
	if len(small.files)+len(small.ops) > len(large.files)+len(large.ops) {
		small, large = large, small
	}
	for _, id := range small.files {
		s.groups[id] = large
	}
	large.files, large.ops = append(large.files, small.files...), append(large.ops, small.ops...)
	large.claim.Add(&small.claim, 1)
	large.slow, large.behind = large.slow || small.slow, large.behind || small.behind
	return large
}

// list counts a group in the slow lane, if it belongs there.
func (s *Sorter) list(g *group) {
	if !g.held() {
		return
	}
	if s.held == nil {
		s.held = map[*group]bool{}
	}
	s.held[g] = true
	s.claim.Add(&g.claim, 1)
}

func (s *Sorter) unlist(g *group) {
	if g.held() {
		delete(s.held, g)
		s.claim.Add(&g.claim, -1)
	}
}

// Demote puts a file's operations in the slow lane, because its data has gone to a slow device.
func (s *Sorter) Demote(id file.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g := s.groups[id]; g != nil {
		s.unlist(g)
		g.slow = true
		s.list(g)
	}
}

// Slow returns all that is in the slow lane, the flight included, and the claim of what is
// not in the flight.
func (s *Sorter) Slow() (held intent.Held, claim admit.Claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	held = intent.Held{Files: maps.Clone(s.flight.Files), Ops: append([]*intent.Operation(nil), s.flight.Ops...)}
	if held.Files == nil && len(s.held) > 0 {
		held.Files = map[file.ID]bool{}
	}
	for g := range s.held {
		for _, id := range g.files {
			held.Files[id] = true
		}
		held.Ops = append(held.Ops, g.ops...)
	}
	claim.Add(&s.claim, 1)
	return held, claim
}

// Idle reports whether the slow lane is empty.
func (s *Sorter) Idle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.held) == 0 && len(s.flight.Files) == 0
}

// TakeFast forgets the fast lane's operations, which are being drained.
func (s *Sorter) TakeFast() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups = map[file.ID]*group{}
	for g := range s.held {
		for _, id := range g.files {
			s.groups[id] = g
		}
	}
}

// Launch forgets all operations. Those that Slow has just returned are the flight.
func (s *Sorter) Launch(flight intent.Held) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups, s.held, s.claim, s.flight = nil, nil, admit.Claim{}, flight
}

// Land says that the flight is in the index, and so holds up nothing any more.
func (s *Sorter) Land() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flight = intent.Held{}
	for g := range s.held {
		g.behind = false
		if !g.slow {
			delete(s.held, g)
			s.claim.Add(&g.claim, -1)
		}
	}
}
