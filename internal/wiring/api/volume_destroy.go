package api

// DestroyVolume removes a volume with its files.
type DestroyVolume struct {
	Address Address
	Force   bool // its snapshots go too
}

// Needs implements [Command].
func (DestroyVolume) Needs() Needs { return Needs{Write: true} }

func (DestroyVolume) answeredBy(Done) {}
