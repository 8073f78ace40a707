package file

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
)

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)\s*(b|[kmgtpe](?:i|ib|b)?)?$`)

// ParseSize reads a size in bytes. 512M, 1.5g and 2GiB are binary; 2GB is decimal.
func ParseSize(text string) (int64, error) {
	if m := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text))); m != nil {
		unit := m[2]
		if len(unit) == 1 && unit != "b" {
			unit += "i"
		}
		if n, err := humanize.ParseBytes(m[1] + unit); err == nil && n <= MaxSize {
			return int64(n), nil
		}
	}
	return 0, fmt.Errorf("%w %q for a size: use a number and a unit, such as 512M, 1.5G or 2GB", ErrInvalid, text)
}
