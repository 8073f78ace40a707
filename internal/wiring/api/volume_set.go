package api

// SetVolume changes a volume's default policy or its quota, and waits until the
// data has followed.
type SetVolume struct {
	Address  Address
	Settings VolumeSettings
}

// Needs implements [Command].
func (SetVolume) Needs() Needs { return Needs{Write: true} }

func (SetVolume) answeredBy(Done) {}
