// Package surface lists what a release promises to programs, so that a test can
// hold later code to it.
//
// Each promise is a fact: one line of text, such as "flag mount --cache VALUE". Code
// keeps a release's promises if every fact of that release still holds. So a fact
// says as little as it can, and an addition only adds facts. The exception is an
// interface, whose methods are all in one fact, because a new method breaks every
// implementation.
package surface

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Facts is a set of facts that hold. The zero Facts is empty.
type Facts struct {
	stated map[string]bool // false for a fact that follows from a stronger one
}

// Addf states a fact.
func (f *Facts) Addf(format string, args ...any) { f.put(fmt.Sprintf(format, args...), true) }

// implyf adds a fact that holds, but is not worth listing beside a stronger one.
func (f *Facts) implyf(format string, args ...any) { f.put(fmt.Sprintf(format, args...), false) }

func (f *Facts) put(fact string, stated bool) {
	if f.stated == nil {
		f.stated = map[string]bool{}
	}
	f.stated[fact] = f.stated[fact] || stated
}

// List returns the stated facts in order.
func (f *Facts) List() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.stated)), func(fact string) bool { return !f.stated[fact] })
}

// Broken describes each promised fact that no longer holds. It adds what now holds of
// the same subject, which is a fact's first two words, unless that was promised too.
func (f *Facts) Broken(promised []string) (broken []string) {
	for _, promise := range promised {
		if _, holds := f.stated[promise]; holds {
			continue
		}
		text := "gone or changed: " + promise
		for _, fact := range f.List() {
			if subject(fact) == subject(promise) && !slices.Contains(promised, fact) {
				text += "\n            now: " + fact
			}
		}
		broken = append(broken, text)
	}
	return broken
}

func subject(fact string) string {
	words := strings.Fields(fact)
	return strings.Join(words[:min(2, len(words))], " ")
}
