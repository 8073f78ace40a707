package api

// DestroySnapshot removes a snapshot. Its space returns in the background.
type DestroySnapshot struct{ Address Address }

// Needs implements [Command].
func (DestroySnapshot) Needs() Needs { return Needs{Write: true} }

func (DestroySnapshot) answeredBy(Done) {}
