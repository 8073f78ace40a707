package api

// CreateVolume makes an empty volume.
type CreateVolume struct {
	Address  Address
	Settings VolumeSettings
}

// Needs implements [Command].
func (CreateVolume) Needs() Needs { return Needs{Write: true} }

func (CreateVolume) answeredBy(Done) {}

// VolumeSettings are what a user has asked of a volume.
type VolumeSettings struct {
	Policy   Settings
	Quota    int64 // zero for none
	HasQuota bool  // Quota was given
}
