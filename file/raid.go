package file

import (
	"fmt"
	"strconv"
	"strings"
)

// Level is a kind of redundancy. The values are stored on disk.
type Level uint8

// The levels. The zero Level means "not set".
const (
	None Level = iota + 1
	Mirror
	Stripe
	Parity
)

// MaxWidth is the most devices that one range of a file is spread over.
const MaxWidth = 32

// RAID says how a file is spread over devices.
type RAID struct {
	Level Level
	// Data is the number of devices that the data is divided among. Zero asks
	// for as many as the pool has room for.
	Data uint8
	// Spare is the redundancy: the number of lost devices that the file survives.
	Spare uint8
}

// ParseRAID reads none, mirror[:COPIES], stripe[:WIDTH], parity:DATA+PARITY, or
// one of the aliases raid0, raid1, raid5 and raid6.
func ParseRAID(text string) (RAID, error) {
	name, arg, hasArg := strings.Cut(strings.ToLower(text), ":")
	name = strings.TrimSpace(name)
	var r RAID
	switch {
	case !hasArg:
		r = map[string]RAID{
			"none": {None, 1, 0}, "mirror": {Mirror, 1, 1}, "stripe": {Stripe, 0, 0},
			"raid0": {Stripe, 0, 0}, "raid1": {Mirror, 1, 1}, "raid5": {Parity, 0, 1}, "raid6": {Parity, 0, 2},
		}[name]
	case name == "mirror" && count(arg) >= 2:
		r = RAID{Mirror, 1, count(arg) - 1}
	case name == "stripe" && count(arg) >= 1:
		r = RAID{Stripe, count(arg), 0}
	case name == "parity":
		if data, parity, _ := strings.Cut(arg, "+"); count(data) >= 1 {
			r = RAID{Parity, count(data), count(parity)}
		}
	}
	if !r.Valid() {
		return RAID{}, fmt.Errorf("%w %q for raid: use none, mirror[:COPIES], stripe[:WIDTH], parity:DATA+PARITY, "+
			"raid0, raid1, raid5 or raid6, over at most %d devices", ErrInvalid, text, MaxWidth)
	}
	return r, nil
}

// count reads a number of devices, or returns zero.
func count(text string) uint8 {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 8)
	if err != nil {
		return 0
	}
	return uint8(n)
}

// Width returns the number of devices that one range takes.
func (r RAID) Width() int { return int(r.Data) + int(r.Spare) }

// Fewest returns the number of devices that a pool needs for r.
func (r RAID) Fewest() int {
	if r.Level == Parity && r.Data == 0 {
		return int(r.Spare) + 2
	}
	return max(1, r.Width())
}

// Valid reports whether r is set and its numbers suit its level.
func (r RAID) Valid() bool {
	switch r.Level {
	case None:
		return r.Data == 1 && r.Spare == 0
	case Mirror:
		return r.Data == 1 && r.Spare >= 1 && r.Width() <= MaxWidth
	case Stripe:
		return r.Spare == 0 && r.Width() <= MaxWidth
	case Parity:
		return r.Spare >= 1 && r.Width() <= MaxWidth
	}
	return false
}

// String returns the text that ParseRAID reads, or "" if r is not set.
func (r RAID) String() string {
	switch {
	case r.Level == None:
		return "none"
	case r == RAID{Mirror, 1, 1}:
		return "mirror"
	case r.Level == Mirror:
		return fmt.Sprintf("mirror:%d", r.Width())
	case r == RAID{Stripe, 0, 0}:
		return "stripe"
	case r.Level == Stripe:
		return fmt.Sprintf("stripe:%d", r.Data)
	case r.Level == Parity && r.Data == 0:
		return fmt.Sprintf("raid%d", 4+r.Spare)
	case r.Level == Parity:
		return fmt.Sprintf("parity:%d+%d", r.Data, r.Spare)
	}
	return ""
}
