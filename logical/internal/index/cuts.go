package index

import (
	"errors"

	"loris/file"
	"loris/logical/internal/chunk"
)

// Cut says from which chunk on a file's range map is void: those entries have been punched
// out, and wait to be freed. The zero Cut is none.
type Cut int64

// CutAt returns the cut that voids a chunk and all after it.
func CutAt(at chunk.Index) Cut { return Cut(at) + 1 }

// Chunk returns the first void chunk, or [chunk.MaxIndex].
func (c Cut) Chunk() chunk.Index {
	if c == 0 {
		return chunk.MaxIndex
	}
	return chunk.Index(c - 1)
}

// HasCuts reports whether any file may have a cut. It does no I/O.
func (x *Index) HasCuts() bool { return x.cuts.Load() }

// NoteCuts looks whether any file has a cut. If the list is lost, any may.
func (x *Writer) NoteCuts() {
	found := false
	err := x.CutFiles(file.ID{}, func(file.ID) error {
		found = true
		return Stop
	})
	x.cuts.Store(found || err != nil)
}

// ListCut says whether a file has void entries. All those of a deleted file are void.
func (x *Writer) ListCut(id file.ID, on bool) error {
	if !on {
		return x.DeleteEntry(keyOfFile(cutKey, id))
	}
	x.cuts.Store(true)
	return x.PutEntry(keyOfFile(cutKey, id), nil)
}

// IsCut reports whether a file is listed as having void entries, as far as the list can be read.
func (x *Index) IsCut(id file.ID) bool {
	if !x.HasCuts() {
		return false
	}
	listed, _ := x.marked(keyOfFile(cutKey, id))
	return listed
}

// CutFiles visits the files that have void entries, from an ID on.
func (x *Index) CutFiles(from file.ID, visit func(file.ID) error) error {
	return x.scanFileKeys(cutKey, from, visit)
}

// CutOf returns the cut of a live file, or of one that has been deleted.
func (x *Index) CutOf(id file.ID) (Cut, error) {
	if !x.HasCuts() {
		return 0, nil
	}
	f, err := x.File(id)
	switch {
	case !errors.Is(err, file.ErrNotFound):
		return f.Cut, err
	case x.IsCut(id):
		return CutAt(0), nil
	}
	return 0, nil
}

// StoredRanges visits a live file's range map from one chunk up to another, void or not.
func (x *Index) StoredRanges(id file.ID, first, end chunk.Index, visit func(Range) error) error {
	return x.scanRanges(Now, keyOfRange(id, first), keyOfRange(id, end), func(_ file.ID, r Range) error { return visit(r) })
}
