package api

import "loris/physical"

// Upgrade gives a pool the newest format.
type Upgrade struct{}

// Needs implements [Command].
func (Upgrade) Needs() Needs { return Needs{Write: true} }

func (Upgrade) answeredBy(Upgraded) {}

// Upgraded gives a pool's format before and after an upgrade.
type Upgraded struct {
	From   physical.FormatVersion `json:"from"`
	Format physical.FormatVersion `json:"format"`
}
