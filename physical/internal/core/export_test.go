package core

import (
	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
)

// The tags of keys, for tests that forge entries.
const (
	FileTag    = fileTag
	ReverseTag = reverseTag
)

// TreeOf returns a module's tree.
func TreeOf(m physical.Module) *tree.Tree { return m.(*Module).tree }

// CopiesOf returns the blocks of each copy of each unchanged page, the root first.
func CopiesOf(m physical.Module) (pages [][][pageBlocks]file.Block, err error) {
	_, err = TreeOf(m).Walk(nil, noLimit, func(ref tree.Ref) tree.Verdict {
		var copies [][pageBlocks]file.Block
		for _, s := range sites(ref.Place) {
			copies = append(copies, [...]file.Block{file.Block(s.blocks()[0]), file.Block(s.blocks()[1])})
		}
		pages = append(pages, copies)
		return tree.Keep
	})
	return pages, err
}
