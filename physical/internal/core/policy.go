package core

import (
	"loris/file"
	"loris/physical/internal/space"
)

// Policy is what makes a layout. Data and Pages return a run of available
// blocks that is not empty and no longer than asked; the module takes it, and
// asks again for the rest.
type Policy interface {
	// Data chooses blocks for a write.
	Data(Want) (Grant, error)
	// Pages chooses blocks for one copy of the tree's changed pages. The second
	// copies follow all the first. Runs of even length keep pages in one piece.
	Pages(which Copy, blocks file.Block) (space.Run, error)
	// Tidy does one step of compaction for [physical.Module.Tidy].
	Tidy(idle bool) (more bool, err error)
}

// Want is a write that needs space. The tree does not yet show the operation
// that it belongs to.
type Want struct {
	File file.ID
	Span file.Span
}

// Grant is the space for the start of a [Want].
type Grant struct {
	space.Run
	// Scatters marks this part of the file as worth a look by [Module.FirstMark].
	Scatters bool
}

// Copy is one of the two copies of a page.
type Copy uint8

// The copies.
const (
	First Copy = iota
	Second
)

// Layout describes a layout to [Open].
type Layout struct {
	// Tag tells the roots of one layout from another's.
	Tag uint8
	// Reverse keeps a map from blocks to their owners, for [Module.Owners].
	Reverse bool
	// Policy returns the policy of a module that has just been opened.
	Policy func(*Module) Policy
}

// Space returns the module's space map.
func (m *Module) Space() *space.Map { return m.space }

// Seeks reports whether the device is slow to change position.
func (m *Module) Seeks() bool { return m.options.Seeks }

// Cursor returns an address that each root keeps for the policy.
func (m *Module) Cursor() space.Addr { return m.cursor }

// SetCursor changes the cursor.
func (m *Module) SetCursor(at space.Addr) { m.cursor = min(at, m.space.All().End) }

// effort is the blocks that compaction may go through for each that files write or
// drop. Compaction leaves dead pages of its own, so without this limit it would never end.
const effort = 16

// Spend notes that compaction has gone through some blocks.
func (m *Module) Spend(blocks file.Block) { m.debt += blocks }

// Spent reports whether compaction has done all that changes to files justify. A
// module that was just opened may go through its device once.
func (m *Module) Spent() bool { return m.debt > m.disk.size() }

// Earn notes that files have written or dropped some blocks.
func (m *Module) Earn(blocks file.Block) { m.debt = max(0, m.debt-effort*blocks) }
