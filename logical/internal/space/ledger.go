package space

import (
	"sync"

	"loris/file"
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
	open   Demand // admitted since the last cut
	frozen Demand // admitted before it, and not placed yet
	cut    Demand // admitted before it, placed or not
	// Churn is metadata that is rewritten, and so is there twice until a checkpoint.
	openChurn, frozenChurn file.Block
}

// Measure sets what the devices have and what is owed.
func (l *Ledger) Measure(m *Measures) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.Measures = *m
}

// demand returns what an operation with some slack must leave room for.
func (l *Ledger) demand(slack Slack) Demand {
	demand := l.Owed.Plus(&l.Pages).Plus(&l.open).Plus(&l.frozen)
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
		demand = l.Pages.Plus(&l.open).Plus(&l.frozen).Plus(more)
	}
	churn += l.openChurn
	for d := range l.Devices.All() {
		supply[d] -= min(l.frozenChurn+churn, l.Metadata[d])
	}
	if supply.Lacks(l.Devices, &demand) > 0 {
		return false
	}
	l.open, l.openChurn = l.open.Plus(more), churn
	return true
}

// Pending reports whether anything admitted has yet to be placed.
func (l *Ledger) Pending() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open != Demand{} || l.frozen != Demand{}
}

// Undrained returns the blocks that have been admitted, and whose drain has yet to
// end. Until it does, the index may not count those that have been placed.
func (l *Ledger) Undrained() (blocks file.Block) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for width, rows := range l.open.Plus(&l.cut) {
		blocks += rows * file.Block(width)
	}
	return blocks
}

// Cut marks all that has been admitted as being placed.
func (l *Ledger) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen, l.cut, l.open = l.frozen.Plus(&l.open), l.cut.Plus(&l.open), Demand{}
	l.frozenChurn, l.openChurn = l.frozenChurn+l.openChurn, 0
}

// Placed forgets what was admitted before the cut. Call Measure first.
func (l *Ledger) Placed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen, l.cut, l.frozenChurn = Demand{}, Demand{}, 0
}

// Booking is space that is about to be written to.
type Booking struct {
	Pieces []chunk.Piece
	// The rows of demand that it meets: admitted ones, and preallocated ones.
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
	admitted, preallocated := min(b.Admitted, l.frozen[b.Width]), min(b.Preallocated, l.Owed[b.Width])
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
	l.frozen[b.Width] -= admitted
	l.Owed[b.Width] -= preallocated
	return true
}
