package api

// Checked is what a check found.
type Checked struct {
	Problems List[string] `json:"problems"` // the first thousand
	Count    int          `json:"count"`
	Losses
}
