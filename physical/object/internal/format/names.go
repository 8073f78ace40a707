package format

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// The folders below a device's prefix.
const (
	HeadFolder = "heads/"
	PackFolder = "packs/"
)

// Run is the random name of one writer. It is part of the name of each object
// that the writer makes, so no other writer ever uses that name.
type Run uint64

// HeadID names a head. A writer begins an epoch with a copy of the newest head
// that it found, and counts its own heads from there.
type HeadID struct {
	Epoch, Count uint64
	Run          Run
}

// Name returns the name of the head's object.
func (id HeadID) Name() string {
	return fmt.Sprintf("%s%016x-%016x-%016x", HeadFolder, id.Epoch, id.Count, uint64(id.Run))
}

// Compare orders heads from old to new, as their names do.
func (id HeadID) Compare(other HeadID) int {
	return cmp.Or(cmp.Compare(id.Epoch, other.Epoch), cmp.Compare(id.Count, other.Count), cmp.Compare(id.Run, other.Run))
}

// ParseHead reports whether an object is a head, and which.
func ParseHead(name string) (HeadID, bool) {
	n := hexFields(strings.TrimPrefix(name, HeadFolder))
	id := HeadID{n[0], n[1], Run(n[2])}
	return id, id.Name() == name
}

// hexFields reads what it can. Its callers check by writing the name again.
func hexFields(text string) (n [3]uint64) {
	for i, field := range strings.SplitN(text, "-", len(n)) {
		n[i], _ = strconv.ParseUint(field, 16, 64)
	}
	return n
}

// MaxSerial is the highest serial of a pack.
const MaxSerial = 1<<48 - 1

// Pack names a pack. Serials begin at 1.
type Pack struct {
	Serial uint64
	Run    Run
}

// Copy says which of a pack's objects is meant.
type Copy string

// A pack of data is one object, and a pack of pages is two that are alike.
const (
	Data  Copy = "data"
	TreeA Copy = "a"
	TreeB Copy = "b"
)

// Name returns the name of one of the pack's objects.
func (p Pack) Name(c Copy) string {
	return fmt.Sprintf("%s%012x-%016x.%s", PackFolder, p.Serial, uint64(p.Run), c)
}

// Names returns the names of all objects of a pack of pages, or of data.
func (p Pack) Names(pages bool) []string {
	if pages {
		return []string{p.Name(TreeA), p.Name(TreeB)}
	}
	return []string{p.Name(Data)}
}

// ParsePack reports whether an object is of a pack, and of which.
func ParsePack(name string) (Pack, bool) {
	stem, suffix, _ := strings.Cut(strings.TrimPrefix(name, PackFolder), ".")
	n, c := hexFields(stem), Copy(suffix)
	p := Pack{n[0], Run(n[1])}
	return p, (c == Data || c == TreeA || c == TreeB) && p.Serial <= MaxSerial && p.Name(c) == name
}
