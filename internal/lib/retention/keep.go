package retention

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"loris/file"
)

// MaxCount is the most snapshots that can be kept for one kind of period.
const MaxCount = 10000

// Keep says for how many periods of each length a snapshot is kept. The zero value
// takes none, and drops none.
type Keep [periods]int

// Parse reads "none", or a list such as "hourly=24,daily=7".
func Parse(text string) (keep Keep, err error) {
	lower := strings.ToLower(strings.TrimSpace(text))
	if lower == "none" {
		return Keep{}, nil
	}
	var given [periods]bool
	for part := range strings.SplitSeq(lower, ",") {
		name, number, _ := strings.Cut(part, "=")
		p := slices.Index(periodNames(), strings.TrimSpace(name))
		count, bad := strconv.ParseUint(strings.TrimSpace(number), 10, 32)
		switch {
		case p < 0:
			return Keep{}, fmt.Errorf("%w %q: use hourly, daily, weekly and monthly, as in hourly=24,daily=7, or none", file.ErrInvalid, text)
		case bad != nil || count > MaxCount:
			return Keep{}, fmt.Errorf("%w %q: give %s a whole number from 0 to %d", file.ErrInvalid, text, periodNames()[p], MaxCount)
		case given[p]:
			return Keep{}, fmt.Errorf("%w %q: give %s only once", file.ErrInvalid, text, periodNames()[p])
		}
		keep[p], given[p] = int(count), true
	}
	return keep, nil
}

// IsNone reports whether no snapshots are taken or dropped.
func (k Keep) IsNone() bool { return k == Keep{} }

// String returns the text that [Parse] reads.
func (k Keep) String() string {
	if k.IsNone() {
		return "none"
	}
	var parts []string
	for p, count := range k {
		if count > 0 {
			parts = append(parts, fmt.Sprintf("%s=%d", periodNames()[p], count))
		}
	}
	return strings.Join(parts, ",")
}
