package planfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"loris/planner/internal/input"
)

// field is a key that a section may have, and how to store its value.
type field struct {
	key   string
	store func(entry) error
}

func (s *section) title() string {
	if s.kind == "" {
		return "the top of the file"
	}
	return "[[" + s.kind + "]]"
}

func (s *section) find(key string) (entry, bool) {
	if i := slices.IndexFunc(s.entries, func(e entry) bool { return e.key == key }); i >= 0 {
		return s.entries[i], true
	}
	return entry{line: s.line}, false
}

// read stores a section's values. It refuses keys that are not among the fields, and
// then the lack of any that are required.
func (s *section) read(fields []field, required ...string) error {
	for _, e := range s.entries {
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == e.key })
		if i < 0 {
			return s.unknown(e, fields)
		}
		if err := fields[i].store(e); err != nil {
			return input.Errorf(e.line, "%s: %w", e.key, err)
		}
	}
	for _, key := range required {
		if _, ok := s.find(key); !ok {
			return input.Errorf(s.line, "%s lacks %s: add it", s.title(), key)
		}
	}
	return nil
}

func (s *section) unknown(e entry, fields []field) error {
	if s.kind != "" && (e.key == "utility" || e.key == "budget") {
		return input.Errorf(e.line, "%s has no key %q: move it above the first table", s.title(), e.key)
	}
	var keys []string
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	return input.Errorf(e.line, "%s has no key %s: use %s", s.title(), input.Quote(e.key), strings.Join(keys, ", "))
}

func text(key string, into *string) field {
	return field{key, func(e entry) error {
		if *into = strings.TrimSpace(e.value); *into == "" {
			return errors.New("it is empty")
		}
		return nil
	}}
}

// bounds are the values that a quantity may have.
type bounds struct {
	low, high float64
	words     string
}

func positive() bounds    { return bounds{1, input.Largest, "above zero"} }
func nonNegative() bounds { return bounds{0, input.Largest, "zero or more"} }
func share() bounds       { return bounds{0, 1, `from 0 to 1, or a percentage such as "95%"`} }

func quantity(key string, into *float64, read func(string) (float64, error), b bounds) field {
	return field{key, func(e entry) (err error) {
		if *into, err = read(e.value); err == nil && (*into < b.low || *into > b.high) {
			err = fmt.Errorf("%s is out of range: it must be %s", input.Quote(e.value), b.words)
		}
		return err
	}}
}

func count(key string, into *int, low, high int) field {
	return field{key, func(e entry) error {
		n, err := input.Number(e.value)
		if err != nil || n != math.Trunc(n) || n < float64(low) || n > float64(high) {
			return fmt.Errorf("%s is not a whole number from %d to the limit of %d", input.Quote(e.value), low, high)
		}
		*into = int(n)
		return nil
	}}
}

// register holds the names of one kind of thing. Case does not matter in them.
type register struct {
	kind  string
	names []string
}

func (r *register) index(name string) int {
	return slices.IndexFunc(r.names, func(other string) bool { return strings.EqualFold(name, other) })
}

func (r *register) add(name string, s *section, limit int) error {
	e, _ := s.find("name")
	if r.index(name) >= 0 {
		return input.Errorf(e.line, "there is already a %s named %s: rename one", r.kind, input.Quote(name))
	}
	if len(r.names) == limit {
		return input.Errorf(s.line, "there are more than the limit of %d %ss", limit, r.kind)
	}
	r.names = append(r.names, name)
	return nil
}

// reference is a key whose value is one of the names.
func (r *register) reference(key string, into *int) field {
	return field{key, func(e entry) error {
		if *into = r.index(strings.TrimSpace(e.value)); *into >= 0 {
			return nil
		}
		if len(r.names) == 0 {
			return fmt.Errorf("there is no %s named %s: add a [[%[1]s]]", r.kind, input.Quote(e.value))
		}
		return fmt.Errorf("there is no %s named %s: use one of %s", r.kind, input.Quote(e.value), strings.Join(r.names[:min(len(r.names), 20)], ", "))
	}}
}
