package api

// Repair asks for an unmounted pool to be made sound.
type Repair struct {
	DryRun bool // nothing is written
	Force  bool // even what a missing device may hold is given up
}

// Loss is something that a repair gives up, or changes for users.
type Loss struct {
	// Volume and Inode are absent if the loss is no one file's. Volume is POOL/VOLUME,
	// with @SNAPSHOT for a snapshot.
	Volume string `json:"volume,omitempty"`
	Inode  uint64 `json:"inode,omitempty"`
	Path   string `json:"path,omitempty"` // as in [Losses]; absent if it is not known
	What   string `json:"what"`
}

// Repaired is what a repair did, or would do, apart from each [Loss].
type Repaired struct {
	DryRun bool `json:"dry_run"`
	// Found counts the losses, and Restored the fixes to names that lose nothing.
	Found    int    `json:"loss_count"`
	Restored int    `json:"restored"`
	Stalled  string `json:"stalled,omitempty"`
}

// Changed reports whether the pool needed a repair.
func (r Repaired) Changed() bool { return r.Found+r.Restored > 0 }
