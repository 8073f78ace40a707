package physical

import "loris/file"

// ReadRaw reads any blocks of the device as they are stored, so that they can be timed.
func (m *member) ReadRaw(at file.Block, blocks [][]byte) error { return m.dev.Read(at, blocks) }
