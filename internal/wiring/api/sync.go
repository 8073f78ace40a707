package api

// Sync makes every change to a pool durable.
type Sync struct{}

// Needs implements [Command]. A pool that is open read-only has nothing to store.
func (Sync) Needs() Needs { return Needs{} }

func (Sync) answeredBy(Done) {}
