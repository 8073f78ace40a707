package api

// SetPool changes some settings of a pool, or none, and returns them all.
type SetPool struct{ Settings map[string]string }

// Needs implements [Command].
func (s SetPool) Needs() Needs { return Needs{Write: len(s.Settings) > 0} }

func (SetPool) answeredBy(map[string]string) {}
