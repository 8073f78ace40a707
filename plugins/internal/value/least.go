package value

import (
	"cmp"
	"slices"

	"loris/file"
)

// Grade is the first thing that decides between two residents of a device.
type Grade uint8

// The grades.
const (
	Stale Grade = iota // nothing has happened to it for a long time
	Fresh              // it has been filled, but not used
	Warm               // it is in use, or was lately moved by hand
	Busy               // it is in a burst
	Fixed              // it is pinned
)

// Worth says how much a resident deserves its room on a device.
type Worth struct {
	Grade Grade
	Value float64
}

// Compare is negative if w is less.
func (w Worth) Compare(other Worth) int {
	return cmp.Or(cmp.Compare(w.Grade, other.Grade), cmp.Compare(w.Value, other.Value))
}

// Holding returns the worth of a unit in use to the device that holds it.
func Holding(p Policy, c Candidate) Worth {
	if c.Busy {
		return Worth{Busy, p.Worth(c)}
	}
	return Worth{Warm, p.Worth(c)}
}

// Resident is a stretch of a file that has data on a device.
type Resident struct {
	File  file.ID
	Span  file.Span
	Worth Worth
	Bytes int64
}

// Least holds the K least residents of a device, as a search has found them.
type Least struct {
	K int
	// Residents are in order, the least first, after [Least.Sort].
	Residents []Resident
	// Cutoff is the least worth that was dropped, if any was.
	Cutoff *Worth
}

// Add offers a resident.
func (l *Least) Add(r Resident) {
	if r.Worth.Grade == Fixed || l.Cutoff != nil && r.Worth.Compare(*l.Cutoff) >= 0 {
		return
	}
	l.Residents = append(l.Residents, r)
	if len(l.Residents) > 2*l.K {
		l.Sort()
	}
}

// Sort puts the residents in order, and drops all but K.
func (l *Least) Sort() {
	slices.SortFunc(l.Residents, func(a, b Resident) int {
		if order := a.Worth.Compare(b.Worth); order != 0 {
			return order
		}
		return Key{a.File, a.Span.Start}.Compare(Key{b.File, b.Span.Start})
	})
	if len(l.Residents) > l.K {
		cutoff := l.Residents[l.K].Worth
		l.Residents, l.Cutoff = l.Residents[:l.K], &cutoff
	}
}

// Outgrown reports whether a resident has been used so much, since it was found,
// that it no longer counts among the least.
func (r Resident) Outgrown(now Worth) bool {
	const slack = 1.01
	return now.Compare(Worth{r.Worth.Grade, r.Worth.Value * slack}) > 0
}

// Drop removes the least resident.
func (l *Least) Drop() { l.Residents = l.Residents[1:] }
