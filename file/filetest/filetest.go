package filetest

import (
	"testing"

	"loris/file"
)

// Subject is a store under test.
type Subject struct {
	Store file.Store
	// Volume takes the suite's files. It has none from [file.FirstNumber] on.
	Volume file.VolumeID
	// Reopen makes everything durable, closes the store and opens it again. It
	// may be nil.
	Reopen func() file.Store
}

// Run checks each promise of [file.Store]. It calls open once for each case,
// one case at a time; open releases the store through t.Cleanup.
func Run(t *testing.T, open func(t *testing.T) Subject) {
	cases := []testCase{
		{"NewFileIsEmpty", newFileIsEmpty},
		{"MissingFile", missingFile},
		{"RefusalChangesNothing", refusalChangesNothing},
		{"ManyChangesToOneFile", manyChangesToOneFile},
		{"DeleteThenCreate", deleteThenCreate},
		{"CreateThenDelete", createThenDelete},
		{"ChangesWithoutEffect", changesWithoutEffect},
		{"List", listFiles},
		{"BuffersAreNotKept", buffersAreNotKept},
		{"SizeAndBlocksAreApart", sizeAndBlocksAreApart},
		{"Holes", holes},
		{"ExactBlockCount", exactBlockCount},
		{"FarOffsets", farOffsets},
		{"LargeFile", largeFile},
		{"ScatteredBlocks", scatteredBlocks},
		{"AttributeValues", attributeValues},
		{"AttributeOrder", attributeOrder},
		{"ManyAttributes", manyAttributes},
		{"ConcurrentReaders", concurrentReaders},
		{"ConcurrentWriters", concurrentWriters},
	}
	for _, c := range append(cases, randomCases(t)...) {
		t.Run(c.name, func(t *testing.T) {
			h := &harness{t: t, Subject: open(t), model: model{}, named: map[file.ID]bool{}}
			c.run(h)
			h.checkAcrossReopen()
		})
	}
}

type testCase struct {
	name string
	run  func(*harness)
}
