package api

import (
	"loris/file"
)

// CloneStep is how many bytes a clone shares between two looks for an interruption.
const CloneStep = 1 << 30

// ShareBlocks fills an empty file that has no name with another's first blocks.
// The kernel has none of that file's data, and no other program can reach it.
type ShareBlocks struct {
	From, To Target
	Blocks   file.Block
}

// Needs implements [Command].
func (ShareBlocks) Needs() Needs { return Needs{Write: true} }

func (ShareBlocks) answeredBy(Done) {}

// WireName implements [control.Renamed].
func (ShareBlocks) WireName() string { return "shareBlocks" }
