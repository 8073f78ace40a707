// Package feature encodes the named feature flags of format 2.
//
// A flag says what code that does not know its name may still do with the label or
// the record that bears it. So a release can add to the format without a new version.
package feature

import (
	"maps"
	"regexp"
	"slices"

	"loris/internal/lib/wire"
)

// Name identifies a feature for good: lower-case letters, digits and hyphens.
type Name string

var namePattern = regexp.MustCompile(`^[a-z0-9-]{1,32}$`)

// Kind says what code that does not know a feature may do. The values are stored on disk.
type Kind uint8

const (
	// Compatible features can be ignored, provided that their flags are kept.
	Compatible Kind = iota + 1
	// ReadOnly features allow reading, but not writing.
	ReadOnly
	// Incompatible features allow neither.
	Incompatible
)

// maxFlags bounds the size of an encoded set.
const maxFlags = 48

// Set holds the features that are in use. The nil Set is empty.
type Set map[Name]Kind

// Has reports whether a feature is in use.
func (s Set) Has(name Name) bool { return s[name] != 0 }

// Unknown returns, in order, the features of a kind that are not in known.
func (s Set) Unknown(known Set, kind Kind) (names []Name) {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if s[name] == kind && !known.Has(name) {
			names = append(names, name)
		}
	}
	return names
}

// Encode appends the set in the order of its names:
//
//	count | count × (name text | kind u8)
func (s Set) Encode(w *wire.Writer) {
	w.Int(int64(len(s)))
	for _, name := range slices.Sorted(maps.Keys(s)) {
		w.Text(string(name))
		w.U8(uint8(s[name]))
	}
}

// Decode takes what Encode appends.
func Decode(r *wire.Reader) Set {
	s := Set{}
	var previous Name
	for range r.Int(maxFlags) {
		name := Name(r.Text())
		kind := Kind(r.U8())
		r.Require(name > previous && namePattern.MatchString(string(name)) && kind >= Compatible && kind <= Incompatible)
		s[name], previous = kind, name
	}
	return s
}
