package api

// CreateSnapshot takes a snapshot, which holds every write that has returned.
type CreateSnapshot struct{ Address Address }

// Needs implements [Command].
func (CreateSnapshot) Needs() Needs { return Needs{Write: true} }

func (CreateSnapshot) answeredBy(Done) {}
