package api

// ListVolumes describes a pool's volumes.
type ListVolumes struct{}

// Needs implements [Command].
func (ListVolumes) Needs() Needs { return Needs{} }

func (ListVolumes) answeredBy(List[Volume]) {}

// Volume describes a volume, with its default policy as it acts. Sizes are bytes.
type Volume struct {
	Name  string `json:"name"`
	Used  int64  `json:"used"`  // as du shows its files
	Quota int64  `json:"quota"` // zero for none
	Acting
	Snapshots int          `json:"snapshots"`
	Mounts    List[string] `json:"mounts"`
	// SnapshotsUsed is the bytes of the devices that destroying all its snapshots would free.
	SnapshotsUsed int64  `json:"snapshots_used"`
	Keep          string `json:"keep"` // its schedule of snapshots, as --keep takes it
}
