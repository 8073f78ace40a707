package log

import (
	"loris/internal/lib/crypt"
	"loris/physical"
	"loris/physical/internal/core"
)

// Layout is the log layout.
type Layout struct{}

// Name implements [physical.Layout].
func (Layout) Name() string { return "log" }

// Open implements [physical.Layout].
func (l Layout) Open(area physical.Device, root physical.Root, options physical.Options) (physical.Module, error) {
	return l.OpenEncrypted(area, root, options, nil)
}

// OpenEncrypted is Open for a module that a cipher encrypts, unless that is nil.
func (Layout) OpenEncrypted(area physical.Device, root physical.Root, options physical.Options, cipher *crypt.Cipher) (physical.Module, error) {
	return core.Open(area, root, options, core.Layout{Tag: 2, Reverse: true, Policy: newPolicy}, cipher)
}
