package printable

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// Size rounds some bytes to a binary unit. Less than none count as none.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

// ExactSize never shows two different sizes alike.
func ExactSize(bytes int64) string {
	text := Size(bytes)
	if rounded, err := humanize.ParseBytes(text); err != nil || rounded != uint64(bytes) {
		text += fmt.Sprintf(" (%d bytes)", bytes)
	}
	return text
}

// Share gives a percentage, or a dash if there is no whole. It says 0% and 100% only
// if they are exact.
func Share(part, whole int64) string {
	switch percent := 100 * min(1, max(0, float64(part)/float64(whole))); {
	case whole <= 0:
		return "-"
	case 0 < percent && percent < 1:
		return "<1%"
	case 99 < percent && percent < 100:
		return ">99%"
	default:
		return fmt.Sprintf("%.0f%%", percent)
	}
}
