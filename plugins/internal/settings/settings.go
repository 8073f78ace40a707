package settings

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"loris/file"
	"loris/plugins/internal/value"
)

const (
	// New data spills when about 3% of a device is left, so less headroom than
	// this would make no room for it.
	minHeadroom, maxHeadroom = 5, 50
	day                      = 24 * time.Hour
	clock                    = "15:04"
)

// Settings steer tiering.
type Settings struct {
	Policy   string
	Headroom float64       // per cent of each fast device that is kept free
	Interval time.Duration // from activity to the pass that follows it
	HalfLife time.Duration // of a file's traffic
	Period   time.Duration // of the units' windows, unless load shortens it
	Limits   value.Limits
	OffPeak  Hours
}

// Hours are a part of each day, which may span midnight. The zero Hours are none.
type Hours struct{ from, to time.Duration }

// Contain reports whether a moment lies in the hours, in its own time zone.
func (h Hours) Contain(t time.Time) bool {
	at := sinceMidnight(t)
	return (at-h.from+day)%day < (h.to-h.from+day)%day
}

func sinceMidnight(t time.Time) time.Duration {
	return time.Duration(t.Hour())*time.Hour + time.Duration(t.Minute())*time.Minute
}

func (h Hours) String() string {
	if h == (Hours{}) {
		return "none"
	}
	return time.Time{}.Add(h.from).Format(clock) + "-" + time.Time{}.Add(h.to).Format(clock)
}

func hours(text string) (_ Hours, ok bool, valid string) {
	first, last, _ := strings.Cut(text, "-")
	from, err1 := time.Parse(clock, first)
	to, err2 := time.Parse(clock, strings.Replace(last, "24:00", "00:00", 1))
	ok = text == "none" || err1 == nil && err2 == nil && !from.Equal(to)
	return Hours{sinceMidnight(from), sinceMidnight(to)}, ok, "two different times from 00:00 to 23:59, such as 22:00-06:00, or none"
}

// Defaults returns the settings of a new pool.
func Defaults() Settings {
	return Settings{
		Policy: "value", Headroom: 10, Interval: 30 * time.Second, HalfLife: day, Period: time.Hour,
		Limits: value.Limits{Bandwidth: 64 << 20, Writes: 256 << 30},
	}
}

// Text returns every setting in the form that [Settings.With] reads.
func (s Settings) Text() map[string]string {
	return map[string]string{
		"policy":    s.Policy,
		"headroom":  strconv.FormatFloat(s.Headroom, 'f', -1, 64) + "%",
		"interval":  durationText(s.Interval),
		"halflife":  durationText(s.HalfLife),
		"period":    durationText(s.Period),
		"bandwidth": sizeText(s.Limits.Bandwidth),
		"writes":    sizeText(s.Limits.Writes),
		"offpeak":   s.OffPeak.String(),
	}
}

// Plain returns a key or a value without its case and its spaces.
func Plain(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "")) }

// With returns s with some changes, given the names of the policies.
func (s Settings) With(changes map[string]string, policies []string) (Settings, error) {
	seen := map[string]string{}
	for _, given := range slices.Sorted(maps.Keys(changes)) {
		key, text := Plain(given), Plain(changes[given])
		if other, twice := seen[key]; twice && other != text {
			return Settings{}, fmt.Errorf("%w: %s is given twice, as %q and %q: choose one", file.ErrInvalid, key, other, text)
		}
		seen[key] = text
		if err := s.set(key, text, policies); err != nil {
			return Settings{}, err
		}
	}
	return s, nil
}

func (s *Settings) set(key, text string, policies []string) error {
	var ok bool
	var valid string
	switch key {
	case "policy":
		s.Policy, ok, valid = text, slices.Contains(policies, text), strings.Join(policies, ", ")
	case "headroom":
		percent, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
		s.Headroom, ok = percent, err == nil && percent >= minHeadroom && percent <= maxHeadroom
		valid = fmt.Sprintf("%d%% to %d%%", minHeadroom, maxHeadroom)
	case "interval":
		s.Interval, ok, valid = duration(text, time.Second, day)
	case "halflife":
		s.HalfLife, ok, valid = duration(text, time.Minute, 365*day)
	case "period":
		s.Period, ok, valid = duration(text, time.Second, 7*day)
	case "bandwidth":
		s.Limits.Bandwidth, ok, valid = size(strings.TrimSuffix(text, "/s"), 1<<20, 64<<30)
	case "writes":
		s.Limits.Writes, ok, valid = size(text, 0, 1<<50)
	case "offpeak":
		s.OffPeak, ok, valid = hours(text)
	default:
		return fmt.Errorf("%w: %q is no tiering setting: use %s", file.ErrInvalid, key, strings.Join(slices.Sorted(maps.Keys(s.Text())), ", "))
	}
	if !ok {
		return fmt.Errorf("%w %q for %s: use %s", file.ErrInvalid, text, key, valid)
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

func size(text string, least, most int64) (n int64, ok bool, valid string) {
	n, err := file.ParseSize(text)
	return n, err == nil && n >= least && n <= most, sizeText(least) + " to " + sizeText(most)
}

// sizeText writes a size exactly, with the largest unit that divides it.
func sizeText(n int64) string {
	unit := ""
	for _, next := range "KMGTP" {
		if n != 0 && n%1024 == 0 {
			n, unit = n/1024, string(next)
		}
	}
	return strconv.FormatInt(n, 10) + unit
}
