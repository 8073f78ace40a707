package space

import (
	"sync"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/chunk"
)

// Slack is the number of quarters of the devices' reserves that an operation
// may use.
type Slack file.Block

const (
	// Growing operations get none.
	Growing Slack = 0
	// Neutral operations give back about what they take.
	Neutral Slack = 2
	// Freeing operations are the way out of a full pool.
	Freeing Slack = 3
	// Any is for what has been admitted already.
	Any Slack = 4
)

// Measures is what the devices have, and what is owed.
type Measures struct {
	Devices  chunk.Devices // that take new data
	Free     Supply        // below zero once the reserve is in use
	Reserve  Supply
	Metadata Supply // the most that rewriting metadata can take
	Owed     Demand // to preallocated files
	Kept     Demand // for deletes under snapshots; only operations that grow must leave it
	Pages    Demand // of the index, that have changed and are yet to be written
	Movable  Supply // what data takes, or has yet to release
	Stored   Demand // that data, were it placed anew
}

// Ledger weighs what has been admitted against what the devices have free. Its
// methods may be called concurrently, and none waits for I/O.
type Ledger struct {
	mu sync.Mutex
	Measures
	open   Share              // admitted, and in no drain yet
	frozen [lane.Count]Share  // in a lane's drain, and not placed yet
	cut    [lane.Count]Demand // in a lane's drain, placed or not
}

// Share is what has been set aside for some operations.
type Share struct {
	Demand
	// Churn is metadata that is rewritten, and so is there twice until a checkpoint.
	Churn file.Block
}

// Add adds another share, or with a sign of -1 subtracts it.
func (s *Share) Add(other *Share, sign file.Block) {
	for width, rows := range &other.Demand {
		s.Demand[width] += sign * rows
	}
	s.Churn += sign * other.Churn
}

// admitted returns all that has been set aside, and not placed yet.
func (l *Ledger) admitted() Share {
	all := l.open
	all.Add(&l.frozen[lane.Fast], 1)
	all.Add(&l.frozen[lane.Slow], 1)
	return all
}

// Measure sets what the devices have and what is owed.
func (l *Ledger) Measure(m *Measures) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.Measures = *m
}

// demand returns what an operation with some slack must leave room for.
func (l *Ledger) demand(slack Slack) Demand {
	demand := l.admitted().Plus(&l.Owed).Plus(&l.Pages)
	if slack == Growing {
		return demand.Plus(&l.Kept)
	}
	return demand
}

func (l *Ledger) supply(slack Slack) Supply {
	s := l.Free
	for d := range l.Devices.All() {
		s[d] += l.Reserve[d] * file.Block(slack) / file.Block(Any)
	}
	return s
}

// State returns the devices that take new data, their space, and the demand on it.
func (l *Ledger) State(slack Slack) (chunk.Devices, Supply, Demand) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Devices, l.supply(slack), l.demand(slack)
}

// Rearranged is State as if all data had yet to be placed, so placing some does not
// change it.
func (l *Ledger) Rearranged() (chunk.Devices, Supply, Demand) {
	l.mu.Lock()
	defer l.mu.Unlock()
	supply := l.Free
	for d := range l.Devices.All() {
		supply[d] += l.Movable[d]
	}
	return l.Devices, supply, l.demand(Growing).Plus(&l.Stored)
}

// Admit sets space aside for a demand and its churn, if it fits.
func (l *Ledger) Admit(more *Demand, churn file.Block, slack Slack) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	supply, demand := l.supply(slack), l.demand(slack).Plus(more)
	if slack == Freeing {
		// Promises that a lost device has made hollow must not prevent a delete.
		demand = l.admitted().Plus(&l.Pages).Plus(more)
	}
	allChurn := churn + l.open.Churn + l.frozen[lane.Fast].Churn + l.frozen[lane.Slow].Churn
	for d := range l.Devices.All() {
		supply[d] -= min(allChurn, l.Metadata[d])
	}
	if supply.Lacks(l.Devices, &demand) > 0 {
		return false
	}
	l.open.Add(&Share{*more, churn}, 1)
	return true
}

// Pending reports whether anything admitted has yet to be placed.
func (l *Ledger) Pending() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.admitted().Demand != Demand{}
}

// Undrained returns the blocks that have been admitted, and whose drain has yet to
// end. Until it does, the index may not count those that have been placed.
func (l *Ledger) Undrained() (blocks file.Block) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for width, rows := range l.open.Plus(&l.cut[lane.Fast]).Plus(&l.cut[lane.Slow]) {
		blocks += rows * file.Block(width)
	}
	return blocks
}

// Cut marks what has been admitted as being placed: the slow lane's share if that lane is
// to be drained, or else all the rest.
func (l *Ledger) Cut(in lane.Lane, slow *Share) {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := *slow
	if in == lane.Fast {
		taken = l.open
		taken.Add(slow, -1)
	}
	l.open.Add(&taken, -1)
	l.frozen[in].Add(&taken, 1)
	l.cut[in] = l.cut[in].Plus(&taken.Demand)
}

// Placed forgets what a lane's cut has marked. Call Measure first.
func (l *Ledger) Placed(in lane.Lane) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen[in], l.cut[in] = Share{}, Demand{}
}

// FastLane describes the devices of the fast lane.
type FastLane struct {
	Devices, Holders chunk.Devices // the second have the metadata
	Headroom         Supply        // that is to stay free
}

// Fits reports whether all that has been admitted, apart from the slow lane's share, fits
// the fast lane's devices, whichever of them are chosen, and strands nothing else.
func (l *Ledger) Fits(fast *FastLane, slow *Share) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	ours := l.open
	ours.Add(slow, -1)
	ours.Add(&l.frozen[lane.Fast], 1)
	var rows, pages file.Block
	widest := 0
	for width, n := range &ours.Demand {
		rows, pages = rows+n, pages+l.Pages[width]
		if n > 0 {
			widest = width
		}
	}
	supply, roomy := l.Free, 0
	for d := range (fast.Devices & l.Devices).All() {
		supply[d] -= pages + min(ours.Churn, l.Metadata[d])
		if supply[d] < 0 && fast.Holders.Has(d) {
			return false
		}
		supply[d] -= rows
		if supply[d] >= fast.Headroom[d] {
			roomy++
		}
	}
	rest := slow.Plus(&l.frozen[lane.Slow].Demand).Plus(&l.Owed)
	// What is wider than the lane lands as copies.
	return roomy >= min(widest, (fast.Devices&l.Devices).Count()) && supply.Lacks(l.Devices, &rest) == 0
}

// Booking is space that is about to be written to.
type Booking struct {
	Pieces []chunk.Piece
	// The rows of demand that it meets: admitted ones, and preallocated ones.
	Lane                   lane.Lane
	Width                  int
	Admitted, Preallocated file.Block
}

// Take books a booking. Unless forced, it refuses one that would leave the
// remaining demand shorter of space than it is.
func (l *Ledger) Take(b Booking, force bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	free := l.Free
	free.Take(b.Pieces)
	admitted, preallocated := min(b.Admitted, l.frozen[b.Lane].Demand[b.Width]), min(b.Preallocated, l.Owed[b.Width])
	demand := l.demand(Any)
	before := l.Free.Lacks(l.Devices, &demand)
	demand[b.Width] -= admitted + preallocated
	if !force && free.Lacks(l.Devices, &demand) > before {
		return false
	}
	for _, piece := range b.Pieces {
		l.Movable[piece.Device] += Cost(piece.Rows.Count())
	}
	l.Free = free
	l.Stored[b.Width] += admitted + preallocated
	l.frozen[b.Lane].Demand[b.Width] -= admitted
	l.Owed[b.Width] -= preallocated
	return true
}
