package api

// Scrub takes back the devices that have returned, then reads everything and
// repairs what it can.
type Scrub struct {
	Restart bool // from the beginning, even if a scrub is unfinished
}

// Needs implements [Command].
func (Scrub) Needs() Needs { return Needs{Write: true} }

func (Scrub) answeredBy(Scrubbed) {}

// Scrubbed is what a scrub did, in bytes.
type Scrubbed struct {
	Checked  int64 `json:"checked"`
	Repaired int64 `json:"repaired"`
	Losses
	State   PoolState `json:"state"`
	Stalled string    `json:"stalled"`
	Next    string    `json:"next_step"`
}
