package log

import (
	"loris/physical"
	"loris/physical/internal/core"
)

// Layout is the log layout.
type Layout struct{}

// Name implements [physical.Layout].
func (Layout) Name() string { return "log" }

// Open implements [physical.Layout].
func (Layout) Open(area physical.Device, root physical.Root, options physical.Options) (physical.Module, error) {
	return core.Open(area, root, options, core.Layout{Tag: 2, Reverse: true, Policy: newPolicy})
}
