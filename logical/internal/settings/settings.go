package settings

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"loris/file"
)

// Pace says how a rebuild shares the devices with programs.
type Pace string

// The paces.
const (
	Gentle Pace = "gentle"
	Normal Pace = "normal"
	Fast   Pace = "fast"
)

// Values are a pool's settings.
type Values struct {
	// Timeout is how long a local device may take over one request.
	Timeout time.Duration
	Rebuild Pace
}

// Defaults returns the settings of a new pool.
func Defaults() Values { return Values{Timeout: 30 * time.Second, Rebuild: Normal} }

// field is one setting of some Values, as text.
type field struct {
	valid string // describes the texts that set takes
	get   func() string
	set   func(text string) (ok bool)
}

func (v *Values) keys() map[string]field {
	return map[string]field{
		"timeout": duration(&v.Timeout, time.Second, time.Hour),
		"rebuild": choice(&v.Rebuild, Gentle, Normal, Fast),
	}
}

func duration(value *time.Duration, least, most time.Duration) field {
	return field{
		valid: durationText(least) + " to " + durationText(most) + ", with a unit of s, m or h",
		get:   func() string { return durationText(*value) },
		set: func(text string) bool {
			var err error
			*value, err = time.ParseDuration(text)
			return err == nil && *value >= least && *value <= most
		},
	}
}

// durationText writes 1h for 1h0m0s.
func durationText(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

func choice[T ~string](value *T, choices ...T) field {
	var names []string
	for _, c := range choices {
		names = append(names, string(c))
	}
	return field{
		valid: "one of " + strings.Join(names, ", "),
		get:   func() string { return string(*value) },
		set: func(text string) bool {
			*value = T(text)
			return slices.Contains(choices, *value)
		},
	}
}

// Text returns every setting in the form that [Values.With] reads.
func (v Values) Text() map[string]string {
	text := map[string]string{}
	for key, f := range v.keys() {
		text[key] = f.get()
	}
	return text
}

// plain returns a key or a value without its case and its spaces.
func plain(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "")) }

// With returns v with some changes, or an error that wraps [file.ErrInvalid].
func (v Values) With(changes map[string]string) (Values, error) {
	fields, seen := v.keys(), map[string]bool{}
	for _, given := range slices.Sorted(maps.Keys(changes)) {
		key, text := plain(given), plain(changes[given])
		f, known := fields[key]
		if !known {
			return Values{}, fmt.Errorf("%w: %q is no setting of a pool: use %s", file.ErrInvalid, key, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		}
		if seen[key] {
			return Values{}, fmt.Errorf("%w: %s is given twice: choose one", file.ErrInvalid, key)
		}
		seen[key] = true
		ok := f.set(text)
		if !ok {
			return Values{}, fmt.Errorf("%w %q for %s: use %s", file.ErrInvalid, text, key, f.valid)
		}
	}
	return v, nil
}
