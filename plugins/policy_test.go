package plugins

import (
	"errors"
	"testing"

	"loris/file"
	"loris/plugins/mapping"
)

// streaming takes every file for one that is read from start to end.
type streaming struct{}

func (streaming) Map(file.Type) mapping.Need { return mapping.Need{Read: mapping.Sequential} }

func TestAPolicyIsChosenByNameAndKept(t *testing.T) {
	r := newRig(t, "none", tableOne()...)
	r.options.Policies = map[string]Policy{"streaming": {Judge: ByRank, Mapper: streaming{}}}
	r.restart()
	r.tier("policy", "Streaming").restart()
	id := r.createOn("writer", 4*mib)
	r.readAtRandom(id, 50)
	r.converge()
	r.expectOn(id, "reader")

	r.options.Policies = nil
	r.restart()
	if r.engine.Settings()["policy"] != "value" {
		t.Errorf("an engine without the policy has the settings %v", r.engine.Settings())
	}
}

func TestAPolicyThatCannotBeChosenIsRefused(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	for name, p := range map[string]Policy{"": {}, "Upper": {}, "two words": {}, "lru": {Judge: "lru"}} {
		if _, err := Open(r.pool, Options{Policies: map[string]Policy{name: p}}); !errors.Is(err, file.ErrInvalid) {
			t.Errorf("%q, %+v: got %v", name, p, err)
		}
	}
}
