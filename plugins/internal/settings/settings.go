// Package settings reads and writes the text of the tiering settings. It keeps
// no state.
package settings

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"loris/file"
)

const (
	// New data spills when about 3% of a device is left, so less headroom than
	// this would make no room for it.
	minHeadroom, maxHeadroom = 5, 50
	day                      = 24 * time.Hour
)

// Settings steer tiering.
type Settings struct {
	Policy   string
	Headroom float64       // per cent of each fast device that is kept free
	Interval time.Duration // from activity to the pass that follows it
	HalfLife time.Duration // of a file's traffic
}

// Defaults returns the settings of a new pool.
func Defaults() Settings {
	return Settings{Policy: "rank", Headroom: 10, Interval: 30 * time.Second, HalfLife: day}
}

// Text returns every setting in the form that [Settings.With] reads.
func (s Settings) Text() map[string]string {
	return map[string]string{
		"policy":   s.Policy,
		"headroom": strconv.FormatFloat(s.Headroom, 'f', -1, 64) + "%",
		"interval": durationText(s.Interval),
		"halflife": durationText(s.HalfLife),
	}
}

// Plain returns a key or a value without its case and its spaces.
func Plain(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "")) }

// With returns s with some changes, given the names of the policies.
func (s Settings) With(changes map[string]string, policies []string) (Settings, error) {
	seen := map[string]string{}
	for _, given := range slices.Sorted(maps.Keys(changes)) {
		key, value := Plain(given), Plain(changes[given])
		if other, twice := seen[key]; twice && other != value {
			return Settings{}, fmt.Errorf("%w: %s is given twice, as %q and %q: choose one", file.ErrInvalid, key, other, value)
		}
		seen[key] = value
		if err := s.set(key, value, policies); err != nil {
			return Settings{}, err
		}
	}
	return s, nil
}

func (s *Settings) set(key, value string, policies []string) error {
	var ok bool
	var valid string
	switch key {
	case "policy":
		s.Policy, ok, valid = value, slices.Contains(policies, value), strings.Join(policies, " or ")
	case "headroom":
		percent, err := strconv.ParseFloat(strings.TrimSuffix(value, "%"), 64)
		s.Headroom, ok = percent, err == nil && percent >= minHeadroom && percent <= maxHeadroom
		valid = fmt.Sprintf("%d%% to %d%%", minHeadroom, maxHeadroom)
	case "interval":
		s.Interval, ok, valid = duration(value, time.Second, day)
	case "halflife":
		s.HalfLife, ok, valid = duration(value, time.Minute, 365*day)
	default:
		return fmt.Errorf("%w: %q is no tiering setting: use %s", file.ErrInvalid, key, strings.Join(slices.Sorted(maps.Keys(s.Text())), ", "))
	}
	if !ok {
		return fmt.Errorf("%w %q for %s: use %s", file.ErrInvalid, value, key, valid)
	}
	return nil
}

func duration(text string, least, most time.Duration) (d time.Duration, ok bool, valid string) {
	d, err := time.ParseDuration(text)
	return d, err == nil && d >= least && d <= most, durationText(least) + " to " + durationText(most) + ", with a unit of s, m or h"
}

// durationText writes 24h for 24h0m0s.
func durationText(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
