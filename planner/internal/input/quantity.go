package input

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"golang.org/x/text/unicode/norm"
)

// Largest bounds every number, so that no sum or product of a few overflows.
const Largest = 1e30

var (
	quantityPattern = regexp.MustCompile(`^([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*)$`)
	bytesPattern    = regexp.MustCompile(`^(?:b|bytes?|[kmgtpe](?:i|ib|b)?)$`)
	bitsPattern     = regexp.MustCompile(`^([kmgt]?)(?:bits?/s|bps)$`)
	// Case never matters, yet "Gb/s" is how bits are written, and "GBps" bytes.
	bitsOrBytesPattern = regexp.MustCompile(`^[KMGT](?:b/s|Bps)$`)
)

// split returns a quantity's number and its unit.
func split(text string) (number float64, unit string, ok bool) {
	m := quantityPattern.FindStringSubmatch(strings.TrimSpace(norm.NFKC.String(text)))
	if m == nil {
		return 0, "", false
	}
	number, err := strconv.ParseFloat(m[1], 64)
	return number, strings.ReplaceAll(m[2], " ", ""), err == nil && math.Abs(number) <= Largest
}

func wrong(text, want string) error {
	if strings.Contains(text, ",") {
		want += ", with a point for decimals and no commas"
	}
	return fmt.Errorf("%s is not %s", Quote(text), want)
}

// Number reads a number that has no unit, or is a percentage.
func Number(text string) (float64, error) {
	switch n, unit, ok := split(text); {
	case ok && unit == "":
		return n, nil
	case ok && unit == "%":
		return n / 100, nil
	}
	return 0, wrong(text, "a number")
}

// bytesIn returns the bytes in a unit. K, Ki and KiB are binary; KB is decimal.
func bytesIn(unit string) (float64, bool) {
	switch unit = strings.ToLower(unit); {
	case !bytesPattern.MatchString(unit):
		return 0, false
	case unit[0] == 'b':
		return 1, true
	case len(unit) == 1:
		unit += "i"
	}
	n, err := humanize.ParseBytes("1" + unit)
	return float64(n), err == nil
}

// Size reads a number of bytes. A bare number below a sector is taken for one
// that has lost its unit.
func Size(text string) (float64, error) {
	n, unit, ok := split(text)
	if ok && unit == "" && (n == 0 || n >= 512) {
		return n, nil
	}
	if scale, known := bytesIn(unit); ok && known {
		return n * scale, nil
	}
	return 0, wrong(text, `a size, such as "8KiB" or "500GB"`)
}

// Rate reads bytes a second.
func Rate(text string) (float64, error) {
	n, unit, ok := split(text)
	if ok && bitsOrBytesPattern.MatchString(unit) {
		return 0, fmt.Errorf("%s may mean bits or bytes: write %[2]cbit/s or %[2]cB/s", Quote(text), unit[0])
	}
	unit = strings.Replace(strings.ToLower(unit), "/sec", "/s", 1)
	if m := bitsPattern.FindStringSubmatch(unit); ok && m != nil {
		scale, _ := bytesIn(m[1] + "b")
		return n * scale / 8, nil
	}
	unit, perSecond := strings.CutSuffix(unit, "/s")
	if scale, known := bytesIn(unit); ok && known && perSecond {
		return n * scale, nil
	}
	return 0, wrong(text, `a bandwidth, such as "70MiB/s" or "1Gbit/s"`)
}

// Seconds reads a time.
func Seconds(text string) (float64, error) {
	n, unit, ok := split(text)
	scale, known := map[string]float64{
		"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400,
	}[strings.ToLower(unit)]
	if ok && (known || n == 0 && unit == "") {
		return n * scale, nil
	}
	return 0, wrong(text, `a time, such as "125us" or "1.9ms"`)
}

// Watts reads a power.
func Watts(text string) (float64, error) {
	n, unit, ok := split(text)
	if scale, known := map[string]float64{"": 1, "w": 1, "kw": 1000}[strings.ToLower(unit)]; ok && known {
		return n * scale, nil
	}
	return 0, wrong(text, "a number of watts")
}

// Any reads a number, a size, a bandwidth or a time. The last two are timed, and so
// not to be compared with a number that has no unit.
func Any(text string) (n float64, timed, ok bool) {
	for i, read := range []func(string) (float64, error){Number, Size, Rate, Seconds} {
		if n, err := read(text); err == nil {
			return n, i >= 2, true
		}
	}
	return 0, false, false
}
