package physical

import "loris/file"

// Sweeper is a [Module] that can tell where its data lies, so that a scrub or a rebuild
// can read much of it in the order of the device. These methods may run beside any other,
// and so may the Scrub of a Sweeper.
type Sweeper interface {
	// Locate answers lookups, which should be in the order of their files and blocks.
	Locate(lookups []Lookup)
	// ReadExtents carries out reads in the order of their addresses, in as few requests as it
	// can, and sets their outcomes. It tries nothing twice.
	ReadExtents(reads []ExtentRead)
}

// Lookup asks where a span of a file lies.
type Lookup struct {
	File file.ID
	Span file.Span
	// Extents are cut to fit the span, and are in the order of the file. They are nil if the
	// span has a hole, or if the module cannot read its own records.
	Extents []Extent
}

// Extent is blocks of a file that lie together on the device. It is out of date once they
// have been written again or moved, and then gives their old contents or an error.
type Extent struct {
	File    file.ID
	Span    file.Span
	Address file.Block
	// Sums vouch for the blocks. Only the module can read them.
	Sums []byte
}

// ExtentRead asks for all of an extent.
type ExtentRead struct {
	*Extent
	Blocks [][]byte
	// Err is nil if all the blocks are good. It is [file.ErrIO] if a request failed, perhaps
	// for the sake of other blocks; [file.ErrCorrupt] if a block is bad; and
	// [file.ErrNotFound] if the extent is out of date.
	Err error
}
