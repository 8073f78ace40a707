package api

// TakeForReplica takes a snapshot of a volume, unless its newest has all its changes.
type TakeForReplica struct {
	Address Address
	Always  bool // even then
}

// Needs implements [Command].
func (TakeForReplica) Needs() Needs { return Needs{Write: true} }

func (TakeForReplica) answeredBy(Done) {}

// HoldSnapshots notes which of a volume's snapshots a replica needs, so that they do not
// expire. Those that it no longer needs may do so at once.
type HoldSnapshots struct {
	Address   Address
	Replica   string
	Snapshots []string
}

// Needs implements [Command].
func (HoldSnapshots) Needs() Needs { return Needs{Write: true} }

func (HoldSnapshots) answeredBy(Done) {}

// Replicated is the outcome of replicate.
type Replicated struct {
	Received
	// Newest is the newest snapshot that the source and the replica now have in common.
	Newest string `json:"newest"`
}
