package file

// Kind says what a [Change] does. The values are stored in the intent log.
type Kind uint8

const (
	// Create makes an empty file.
	Create Kind = iota + 1
	// Delete removes a file with its blocks and attributes.
	Delete
	// Write stores Blocks over Span. It leaves the size alone.
	Write
	// Punch turns Span into a hole, and drops its reservation.
	Punch
	// Reserve sets pool space aside for the holes in Span. A store that has no
	// pool behind it ignores this.
	Reserve
	// Resize sets the size. It leaves the blocks alone.
	Resize
	// SetAttr stores Value under Key.
	SetAttr
	// RemoveAttr removes Key, if the file has it.
	RemoveAttr
	// Touch changes nothing. It orders the operation after the earlier ones on
	// the file, so that it never survives a crash without them.
	Touch
)

// Change is one step of an operation.
type Change struct {
	Kind   Kind
	File   ID
	Span   Span
	Blocks [][]byte // each of BlockSize bytes
	Size   int64
	Key    Key
	Value  []byte
	// For, if not zero, says that this SetAttr or RemoveAttr keeps an entry for another file of
	// the volume, which the operation changes too. Such a change need only be ordered with the
	// operations on that file, so files that share a list of entries do not wait for each other.
	For Number
}

// WriteBlocks returns the change that stores blocks from first on.
func WriteBlocks(id ID, first Block, blocks [][]byte) Change {
	return Change{Kind: Write, File: id, Span: Span{first, first + Block(len(blocks))}, Blocks: blocks}
}
