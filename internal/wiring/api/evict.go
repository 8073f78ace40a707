package api

// Evict makes all changes durable, and then empties the pool's cache, so that what is
// read next comes from the devices.
type Evict struct{}

// Needs implements [Command].
func (Evict) Needs() Needs { return Needs{Write: true} }

func (Evict) answeredBy(Done) {}
