package view

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"loris/file"
)

const files = 10000

// index has the files from 0 up, of which some cannot be listed.
type index struct {
	Source
	bad      func(file.Number) bool
	partial  bool // a failed listing returns the files before the damage
	failures int
}

func (x *index) List(from file.ID, limit int) (ids []file.ID, _ error) {
	for ; len(ids) < limit; from = from.Next() {
		if x.bad(from.Number) {
			x.failures++
			if !x.partial {
				ids = nil
			}
			return ids, file.ErrIO
		}
		if from.Number >= files {
			break
		}
		ids = append(ids, from)
	}
	return ids, nil
}

func TestListGoesOnAfterDamage(t *testing.T) {
	for name, bad := range map[string]func(file.Number) bool{
		"the first file": func(n file.Number) bool { return n == 0 },
		"one page":       func(n file.Number) bool { return n >= 3000 && n < 3077 },
		"two pages":      func(n file.Number) bool { return n >= 500 && n < 600 || n >= 7000 && n < 7003 },
		"the last page":  func(n file.Number) bool { return n >= files-50 },
		"everything":     func(file.Number) bool { return true },
	} {
		for _, partial := range []bool{true, false} {
			source := &index{bad: bad, partial: partial}
			pool := New(source, time.Now, slog.New(slog.DiscardHandler))
			var want []file.ID
			for n := range file.Number(files) {
				if !bad(n) {
					want = append(want, file.ID{Number: n})
				}
			}
			for _, mostFailures := range []int{120, 40} {
				source.failures = 0
				got, err := pool.List(file.ID{}, 2*files)
				if err != nil || !slices.Equal(got, want) || source.failures > mostFailures {
					t.Errorf("%s, partial %v: got %d of %d files and %v, after %d failures", name, partial, len(got), len(want), err, source.failures)
				}
			}
		}
	}
}
