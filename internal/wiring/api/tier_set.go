package api

// SetTiering changes some settings of tiering, or none, and returns them all.
type SetTiering struct{ Settings map[string]string }

// Needs implements [Command].
func (t SetTiering) Needs() Needs { return Needs{Write: len(t.Settings) > 0, Tiering: true} }

func (SetTiering) answeredBy(map[string]string) {}
