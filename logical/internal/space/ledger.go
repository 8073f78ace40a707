package space

import (
	"sync"

	"loris/file"
	"loris/logical/internal/cell"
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

// Ledger weighs what has been admitted against what the devices have free. Its
// methods may be called concurrently, and none waits for I/O.
type Ledger struct {
	mu      sync.Mutex
	devices cell.Devices // that take new data
	free    Supply       // below zero once the reserve is in use
	reserve Supply
	owed    Demand // to preallocated files and to the index's unwritten pages
	open    Demand // admitted since the last cut
	frozen  Demand // admitted before it, and not placed yet
}

// Measure sets what the devices have and what is owed.
func (l *Ledger) Measure(devices cell.Devices, free, reserve *Supply, owed *Demand) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.devices, l.free, l.reserve, l.owed = devices, *free, *reserve, *owed
}

func (l *Ledger) demand() Demand { return l.owed.Plus(&l.open).Plus(&l.frozen) }

func (l *Ledger) supply(slack Slack) Supply {
	s := l.free
	for d := range l.devices.All() {
		s[d] += l.reserve[d] * file.Block(slack) / file.Block(Any)
	}
	return s
}

// State returns the devices that take new data, their space, and the demand on it.
func (l *Ledger) State(slack Slack) (cell.Devices, Supply, Demand) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.devices, l.supply(slack), l.demand()
}

// Admit sets space aside for a demand, if it fits.
func (l *Ledger) Admit(more *Demand, slack Slack) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	supply, demand := l.supply(slack), l.demand().Plus(more)
	if slack == Freeing {
		// Promises that a lost device has made hollow must not prevent a delete.
		demand = l.open.Plus(&l.frozen).Plus(more)
	}
	if supply.Lacks(l.devices, &demand) > 0 {
		return false
	}
	l.open = l.open.Plus(more)
	return true
}

// Pending reports whether anything admitted has yet to be placed.
func (l *Ledger) Pending() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open != Demand{} || l.frozen != Demand{}
}

// Cut marks all that has been admitted as being placed.
func (l *Ledger) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen, l.open = l.frozen.Plus(&l.open), Demand{}
}

// Placed forgets what was admitted before the cut. Call Measure first.
func (l *Ledger) Placed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen = Demand{}
}

// Claim is space that is about to be written to.
type Claim struct {
	Pieces []cell.Piece
	// The rows of demand that it meets: admitted ones, and promised ones.
	Width              int
	Admitted, Promised file.Block
}

// Take books a claim. Unless forced, it refuses one that would leave too little
// for the remaining demand.
func (l *Ledger) Take(c Claim, force bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	free := l.free
	for _, piece := range c.Pieces {
		free[piece.Device] -= Cost(piece.Rows.Count())
	}
	admitted, promised := min(c.Admitted, l.frozen[c.Width]), min(c.Promised, l.owed[c.Width])
	demand := l.demand()
	demand[c.Width] -= admitted + promised
	if !force && free.Lacks(l.devices, &demand) > 0 {
		return false
	}
	l.free = free
	l.frozen[c.Width] -= admitted
	l.owed[c.Width] -= promised
	return true
}
