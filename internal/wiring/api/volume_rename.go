package api

// RenameVolume gives an unmounted volume another name.
type RenameVolume struct {
	Address Address
	Name    string
}

// Needs implements [Command].
func (RenameVolume) Needs() Needs { return Needs{Write: true} }

func (RenameVolume) answeredBy(Done) {}
