package api

// Checked is what a check found.
type Checked struct {
	Problems List[string] `json:"problems"` // the first thousand
	Count    int          `json:"count"`
	// Remarks tell of damage that a repair has reported, and that cannot be mended.
	Remarks []string `json:"remarks,omitempty"`
	Losses
}
