// Package diff turns what two snapshots say of each file into the changes that a user
// sees. It is pure.
package diff

import (
	"cmp"
	"slices"

	"loris/file"
)

// Kind says what has happened at a path.
type Kind string

// The kinds of change.
const (
	Added    Kind = "added"
	Removed  Kind = "removed"
	Modified Kind = "modified"
	Renamed  Kind = "renamed"
)

// Name is an entry of a folder. It stays the same when that folder is renamed.
type Name struct {
	Folder file.Number
	Name   string
}

// File is what two snapshots say of one file.
type File struct {
	Type     uint32 // its S_IFMT bits
	IsFolder bool
	Old, New []Name // its names in each
	Modified bool   // it is in both, and differs in more than its names
}

// Change is one line of a diff. Old is zero for what is added, and New for what is removed.
type Change struct {
	Kind     Kind
	Old, New Name
}

// Builder collects the changes of files. The zero value is ready for use.
type Builder struct {
	changes []Change
	// halves are the places of the added and removed files that may replace each other.
	halves map[half]int
}

type half struct {
	Name
	fileType uint32
}

// Add takes in a file. A name that it has lost and one that it has gained make a rename.
func (b *Builder) Add(f File) {
	gone, come := without(f.Old, f.New), without(f.New, f.Old)
	renames := min(len(gone), len(come))
	for i := range renames {
		b.changes = append(b.changes, Change{Renamed, gone[i], come[i]})
	}
	for _, name := range gone[renames:] {
		b.addHalf(f, name, Change{Kind: Removed, Old: name})
	}
	for _, name := range come[renames:] {
		b.addHalf(f, name, Change{Kind: Added, New: name})
	}
	if f.Modified {
		for _, name := range without(f.New, come[renames:]) {
			b.changes = append(b.changes, Change{Kind: Modified, New: name})
		}
	}
}

// addHalf adds a name that has come or gone. Editors save a file by putting a new one in
// its place, so one of each at the same name is a modification.
func (b *Builder) addHalf(f File, name Name, c Change) {
	key := half{name, f.Type}
	if i, met := b.halves[key]; met {
		b.changes[i] = Change{Kind: Modified, New: name}
		return
	}
	if !f.IsFolder {
		if b.halves == nil {
			b.halves = map[half]int{}
		}
		b.halves[key] = len(b.changes)
	}
	b.changes = append(b.changes, c)
}

// Changes returns the changes, in no useful order.
func (b *Builder) Changes() []Change { return b.changes }

// without returns the names that are not among some others, in order.
func without(names, others []Name) []Name {
	others = slices.SortedFunc(slices.Values(others), compare)
	return slices.DeleteFunc(slices.SortedFunc(slices.Values(names), compare), func(name Name) bool {
		_, found := slices.BinarySearchFunc(others, name, compare)
		return found
	})
}

func compare(a, b Name) int {
	return cmp.Or(cmp.Compare(a.Folder, b.Folder), cmp.Compare(a.Name, b.Name))
}
