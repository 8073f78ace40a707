package feature

import (
	"bytes"
	"maps"
	"slices"

	"loris/internal/lib/wire"
)

// Table is a set of features, each of which may bear a value. Code that does not know a
// feature keeps its value with its flag. The zero Table is empty.
type Table struct {
	Flags  Set
	Values map[Name][]byte
}

// With returns a copy of the table in which a feature has a kind and a value.
func (t Table) With(name Name, kind Kind, value []byte) Table {
	next := Table{Flags: Set{}, Values: map[Name][]byte{}}
	maps.Copy(next.Flags, t.Flags)
	maps.Copy(next.Values, t.Values)
	next.Flags[name], next.Values[name] = kind, bytes.Clone(value)
	return next
}

// Encode appends the flags, and then the values in the same order:
//
//	flags | count × (length | bytes)
func (t Table) Encode(w *wire.Writer) {
	t.Flags.Encode(w)
	for _, name := range slices.Sorted(maps.Keys(t.Flags)) {
		w.Bytes(t.Values[name])
	}
}

// DecodeTable takes what [Table.Encode] appends.
func DecodeTable(r *wire.Reader) (t Table) {
	flags := Decode(r)
	for _, name := range slices.Sorted(maps.Keys(flags)) {
		t = t.With(name, flags[name], r.Bytes())
	}
	return t
}
