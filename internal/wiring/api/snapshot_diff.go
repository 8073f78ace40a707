package api

// DiffSnapshots lists the changes from one snapshot of a volume to another, by path.
type DiffSnapshots struct{ Old, New Address }

// Needs implements [Command].
func (DiffSnapshots) Needs() Needs { return Needs{} }

func (DiffSnapshots) answeredBy(List[Difference]) {}

// Difference is one change. Paths begin at the volume's root.
type Difference struct {
	Change  string `json:"change"` // added, removed, modified or renamed
	Path    string `json:"path"`
	OldPath string `json:"old_path"` // of what is renamed
}
