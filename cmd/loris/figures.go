package main

import (
	"fmt"
	"math"
	"strconv"

	"github.com/dustin/go-humanize"

	"loris/internal/lib/printable"
)

const year = 8766 * 3600 // seconds

// rounded keeps some significant digits.
func rounded(x float64, digits int) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', digits, 64), 64) // it reads what it wrote
	return x
}

// figure prints a number whole, or with four digits if it is small.
func figure(x float64) string {
	switch magnitude := math.Abs(x); {
	case magnitude >= 1e15 || magnitude < 1000:
		return strconv.FormatFloat(x, 'g', 4, 64)
	default:
		return humanize.Comma(int64(math.Round(x)))
	}
}

// amount is [printable.Size] for bytes that were worked out.
func amount(bytes float64) string { return printable.Size(int64(min(bytes, 1<<62))) }

func duration(seconds float64) string {
	for _, unit := range []struct {
		name    string
		seconds float64
	}{{"days", 86400}, {"h", 3600}, {"min", 60}, {"s", 1}, {"ms", 1e-3}, {"µs", 1e-6}} {
		if seconds >= unit.seconds {
			return fmt.Sprintf("%s %s", figure(rounded(seconds/unit.seconds, 3)), unit.name)
		}
	}
	return "under 1 µs"
}

// availability prints a percentage, with two digits beyond its nines.
func availability(share float64) string {
	decimals := min(10, max(1, math.Ceil(-math.Log10(1-share))))
	return strconv.FormatFloat(100*share, 'f', int(decimals), 64) + "%"
}

// odds prints the chance that what happens at a rate happens at all.
func odds(rate float64) string {
	chance := -math.Expm1(-rate)
	switch {
	case chance == 0:
		return "never"
	case chance >= 0.01:
		return figure(rounded(100*chance, 2)) + "%"
	}
	n := rounded(1/chance, 2)
	for i, word := range []string{"million", "billion", "trillion"} {
		if unit := math.Pow(1000, float64(i+2)); n >= unit && n < 1000*unit {
			return fmt.Sprintf("1 in %s %s", figure(n/unit), word)
		}
	}
	return "1 in " + figure(n)
}
