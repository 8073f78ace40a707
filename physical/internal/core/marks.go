package core

import (
	"loris/file"
)

// markLen is the blocks of a file that one mark stands for: enough that a seek
// between two such parts costs little.
const markLen = 2048

// Mark is a part of a file that may lie scattered.
type Mark struct {
	File file.ID
	Span file.Span
}

func (m *Module) mark(id file.ID, span file.Span) error {
	for first := span.Start - span.Start%markLen; first < span.End; first += markLen {
		if err := m.tree.Put(markKey(id, first), nil); err != nil {
			return err
		}
	}
	return nil
}

// FirstMark returns the first mark. Its span is empty if there is none.
func (m *Module) FirstMark() (Mark, error) {
	k, found, err := m.firstKey([]byte{markTag}, []byte{markTag + 1})
	if !found || err != nil {
		return Mark{}, err
	}
	return Mark{k.file, file.Span{Start: k.first, End: k.first + markLen}}, nil
}

// Unmark removes a mark.
func (m *Module) Unmark(mark Mark) error {
	if err := m.tree.Delete(markKey(mark.File, mark.Span.Start)); err != nil {
		return err
	}
	return m.spill()
}

// PieceUpTo returns the last of a file's pieces that begins at or before a block.
// It is empty if there is none.
func (m *Module) PieceUpTo(id file.ID, b file.Block) (Piece, error) {
	e, err := m.extentUpTo(id, b)
	return Piece{id, e}, err
}
