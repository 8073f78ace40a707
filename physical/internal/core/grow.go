package core

import "loris/file"

// Blocks returns how much of its area the module uses.
func (m *Module) Blocks() file.Block { return m.disk.size() }

// Grow takes in all of an area that has become larger. That is durable with the next root.
func (m *Module) Grow() error {
	return m.change(nothing, func() error {
		size := min(m.disk.device.Size(), maxBlocks)
		if size <= m.disk.size() {
			return nil
		}
		if err := m.space.Grow(size); err != nil {
			return err
		}
		m.disk.blocks.Store(int64(size))
		return nil
	})
}
