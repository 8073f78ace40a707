package device

import (
	"io"

	"loris/file"
	"loris/physical"
)

// Remeasure implements [physical.Remeasurer].
func (d *disk) Remeasure() error {
	size, err := d.file.Seek(0, io.SeekEnd)
	if err != nil {
		return pathError(d.path, err)
	}
	if blocks := size / file.BlockSize; blocks > d.blocks.Load() {
		d.blocks.Store(blocks)
	}
	return nil
}

// Remeasure implements [physical.Remeasurer].
func (e *emulated) Remeasure() error {
	if d, ok := e.Device.(physical.Remeasurer); ok {
		return d.Remeasure()
	}
	return nil
}
