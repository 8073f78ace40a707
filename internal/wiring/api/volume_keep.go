package api

import "loris/internal/lib/retention"

// SetKeep sets a volume's schedule of snapshots, and acts on it at once.
type SetKeep struct {
	Address Address
	Keep    retention.Keep
}

// Needs implements [Command].
func (SetKeep) Needs() Needs { return Needs{Write: true} }

func (SetKeep) answeredBy(Done) {}
