package api

import (
	"loris/file"
)

// Settings are values for some of a policy's settings, as a user wrote them.
type Settings map[file.Setting]string

// Over returns a policy with the settings made. It checks their form alone.
func (s Settings) Over(policy file.Policy) (_ file.Policy, err error) {
	for setting, text := range s {
		policy, err = policy.With(setting, text)
		if err != nil {
			break
		}
	}
	return policy, err
}

// TryPolicy says why files cannot have some settings, which EINVAL does not.
type TryPolicy struct {
	Files    []Target
	Settings Settings
}

// Needs implements [Command].
func (TryPolicy) Needs() Needs { return Needs{Write: true} }

func (TryPolicy) answeredBy(Done) {}

// WireName implements [control.Renamed].
func (TryPolicy) WireName() string { return "tryPolicy" }

// AwaitPolicy waits until the data of some files has followed their policies.
type AwaitPolicy struct {
	Files []Target
	All   bool // wait for every other file too
}

// Needs implements [Command].
func (AwaitPolicy) Needs() Needs { return Needs{Write: true} }

func (AwaitPolicy) answeredBy(Done) {}

// WireName implements [control.Renamed].
func (AwaitPolicy) WireName() string { return "settle" }
