package spec

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"loris/physical"
)

// Change is what device set asks for. A zero field was not stated.
type Change struct {
	Class  physical.Class
	Speeds physical.Speeds
	Probe  bool // the speeds are to be measured
}

// ParseChange reads the settings of a device that is in a pool.
func ParseChange(settings map[string]string) (c Change, err error) {
	for _, given := range slices.Sorted(maps.Keys(settings)) {
		key, value := strings.ToLower(strings.TrimSpace(given)), strings.TrimSpace(settings[given])
		switch {
		case key == "class":
			c.Class, err = parseClass(key, value, physical.SSD, physical.HDD)
		case key == "speeds" && strings.EqualFold(value, "probe"):
			c.Probe = true
		case key == "speeds":
			c.Speeds, err = parseSpeeds(value)
			if err != nil {
				err = fmt.Errorf("%w; or give speeds=probe", err)
			}
		default:
			err = fmt.Errorf("%q cannot be set on a device: use class or speeds", key)
		}
		if err != nil {
			return Change{}, err
		}
	}
	return c, nil
}
