package api

// Rollback makes an unmounted volume what it was at a snapshot.
type Rollback struct {
	Address Address
	Force   bool // the later snapshots are destroyed
}

// Needs implements [Command].
func (Rollback) Needs() Needs { return Needs{Write: true} }

func (Rollback) answeredBy(Done) {}
