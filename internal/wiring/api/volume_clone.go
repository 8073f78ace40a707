package api

// CloneVolume makes a writable volume from a snapshot, whose data it shares.
type CloneVolume struct {
	Snapshot Address
	Name     string
}

// Needs implements [Command].
func (CloneVolume) Needs() Needs { return Needs{Write: true} }

func (CloneVolume) answeredBy(Done) {}
