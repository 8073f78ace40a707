package plugins

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/plugins/assign"
	"loris/plugins/classify"
	"loris/plugins/internal/config"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
	"loris/plugins/mapping"
	"loris/plugins/migrate"
	"loris/plugins/typing"
)

// Policy chooses a [Judge], and a plugin for each role. A zero field stands for the
// default. A plugin may be called from several goroutines at once.
type Policy struct {
	Judge      Judge
	Classifier classify.Classifier
	Typer      typing.Typer
	Mapper     mapping.Mapper
	Assigner   assign.Assigner
	Migrator   migrate.Migrator
}

// Judge names the placement policy: the rule for sharing out the room on the faster devices.
type Judge string

// The placement policies.
const (
	// ByValue, the default, serves the units that save most time, each on the devices
	// that the ranking gives its file. Until a file's type is known, a faster tier comes first.
	ByValue Judge = "value"
	// ByLifecycle is like ByValue, with another formula for a unit's worth.
	ByLifecycle Judge = "ilm"
	// ByRank sends each file, as a whole, where the ranking says.
	ByRank Judge = "rank"
	// Off moves nothing.
	Off Judge = "off"
)

// registered is where a policy gets the name that users choose it by.
func registered() map[string]Policy {
	return map[string]Policy{
		"value": {Judge: ByValue},
		"ilm":   {Judge: ByLifecycle},
		"rank":  {Judge: ByRank},
		"off":   {Judge: Off},
	}
}

// PolicyNames returns those of the policies that every engine has, in order.
func PolicyNames() []string { return slices.Sorted(maps.Keys(registered())) }

// policies returns the registered policies and some more, with their defaults filled in.
func policies(more map[string]Policy) (map[string]config.Policy, error) {
	given, all := registered(), map[string]config.Policy{}
	maps.Copy(given, more)
	for name, p := range given {
		spec, known := value.Policies()[string(cmp.Or(p.Judge, ByValue))]
		if !known {
			return nil, fmt.Errorf("%w: the policy %q has the unknown judge %q", file.ErrInvalid, name, p.Judge)
		}
		if name == "" || name != settings.Plain(name) {
			return nil, fmt.Errorf("%w %q for a policy's name: use lower case, without spaces", file.ErrInvalid, name)
		}
		all[name] = config.Policy{Spec: spec, Roles: plan.Roles{
			Classifier: cmp.Or(p.Classifier, classify.BySpeed()),
			Typer:      cmp.Or(p.Typer, typing.ByMajority()),
			Mapper:     cmp.Or(p.Mapper, mapping.ByAccess()),
			Assigner:   cmp.Or(p.Assigner, assign.ByPosition()),
		}, Migrator: cmp.Or(p.Migrator, migrate.InBatches())}
	}
	return all, nil
}
