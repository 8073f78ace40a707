package tree

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"loris/file"
)

// A page, padded with zeros:
//
//	level u8 | count u16 | count × (key length u16 | value length u16 | key | value)
//
// Keys ascend. Leaves have level 0. In a branch, each value is the Ref of a
// child, each key is a lower bound of the child's keys, and the first is empty.
const (
	// PageSize is the size of a page in bytes.
	PageSize = 2 * file.BlockSize
	// MaxKeyLen is the longest key.
	MaxKeyLen = 400
	// MaxValueLen is the longest value. Three of the largest entries fit a page.
	MaxValueLen = 2300

	pageHeader  = 3
	entryHeader = 4
	pageRoom    = PageSize - pageHeader
	maxLevel    = 16
	// arenaSize leaves a changed node room for some garbage between compactions.
	arenaSize = PageSize * 3 / 2
)

// node is a page in memory. Entries are only appended to its arena, so slices
// of a leaf's arena can be handed out.
type node struct {
	level   uint8
	arena   []byte
	offsets []uint16 // of the entries in the arena, in key order
	size    int      // of the entries
	kids    []*node  // of a branch; nil where not in memory

	ref      Ref // where it lies, or will lie; zero if it has no place
	dirty    bool
	used     uint64 // the tree's clock at the last visit
	inserted int    // the index of the last new entry
}

func (n *node) count() int { return len(n.offsets) }

func (n *node) key(i int) []byte {
	e := n.arena[n.offsets[i]:]
	end := entryHeader + int(binary.LittleEndian.Uint16(e))
	return e[entryHeader:end:end]
}

func (n *node) entry(i int) (key, value []byte) { return entryAt(n.arena, n.offsets[i]) }

func entryAt(arena []byte, offset uint16) (key, value []byte) {
	e := arena[offset:]
	mid := entryHeader + int(binary.LittleEndian.Uint16(e))
	end := mid + int(binary.LittleEndian.Uint16(e[2:]))
	return e[entryHeader:mid:mid], e[mid:end:end]
}

func (n *node) entrySize(i int) int {
	key, value := n.entry(i)
	return entryHeader + len(key) + len(value)
}

// search returns the index of the first key that is not below key.
func (n *node) search(key []byte) (i int, found bool) {
	lo, hi := 0, n.count()
	for lo < hi {
		mid := (lo + hi) / 2
		switch c := bytes.Compare(n.key(mid), key); {
		case c == 0:
			return mid, true
		case c < 0:
			lo = mid + 1
		default:
			hi = mid
		}
	}
	return lo, false
}

// childFor returns the child of a branch that would hold key, or with before set, the
// keys just below it.
func (n *node) childFor(key []byte, before bool) int {
	i, found := n.search(key)
	if i > 0 && (!found || before) {
		i--
	}
	return i
}

// childRef returns where a child lay when this branch was last encoded.
func (n *node) childRef(i int) Ref {
	_, value := n.entry(i)
	return decodeRef(value)
}

// insert adds an entry at index i. kid is ignored in a leaf.
func (n *node) insert(i int, key, value []byte, kid *node) {
	n.offsets = slices.Insert(n.offsets, i, n.store(key, value))
	if n.level > 0 {
		n.kids = slices.Insert(n.kids, i, kid)
	}
}

func (n *node) replace(i int, key, value []byte) {
	offset := n.store(key, value)
	n.size -= n.entrySize(i)
	n.offsets[i] = offset
}

// remove drops the entries from i up to j.
func (n *node) remove(i, j int) {
	for k := i; k < j; k++ {
		n.size -= n.entrySize(k)
	}
	n.offsets = slices.Delete(n.offsets, i, j)
	if n.level > 0 {
		n.kids = slices.Delete(n.kids, i, j)
	}
}

// take moves the entries of other, from index i on, to the end of n.
func (n *node) take(other *node, i int) {
	for k := i; k < other.count(); k++ {
		key, value := other.entry(k)
		var kid *node
		if n.level > 0 {
			kid = other.kids[k]
		}
		n.insert(n.count(), key, value, kid)
	}
	other.remove(i, other.count())
}

// setFirstKey changes the key of a branch's first entry.
func (n *node) setFirstKey(key []byte) {
	_, value := n.entry(0)
	n.replace(0, key, value)
}

// store puts an entry in the arena and returns its offset.
func (n *node) store(key, value []byte) uint16 {
	need := entryHeader + len(key) + len(value)
	if len(n.arena)+need > cap(n.arena) {
		fresh := make([]byte, 0, max(arenaSize, n.size+need))
		for i, offset := range n.offsets {
			entry := n.arena[offset:][:n.entrySize(i)]
			n.offsets[i] = uint16(len(fresh))
			fresh = append(fresh, entry...)
		}
		n.arena = fresh
	}
	offset := uint16(len(n.arena))
	n.arena = binary.LittleEndian.AppendUint16(n.arena, uint16(len(key)))
	n.arena = binary.LittleEndian.AppendUint16(n.arena, uint16(len(value)))
	n.arena = append(append(n.arena, key...), value...)
	n.size += need
	return offset
}

// encode fills a zeroed page.
func (n *node) encode(page []byte) {
	page[0] = n.level
	binary.LittleEndian.PutUint16(page[1:], uint16(n.count()))
	at := pageHeader
	for i, offset := range n.offsets {
		at += copy(page[at:], n.arena[offset:][:n.entrySize(i)])
	}
}

var errPage = fmt.Errorf("a page of a tree is %w", file.ErrCorrupt)

// decode makes a node that keeps page as its arena.
func decode(page []byte) (*node, error) {
	if len(page) != PageSize {
		return nil, errPage
	}
	count := int(binary.LittleEndian.Uint16(page[1:]))
	if page[0] > maxLevel || count == 0 || count > pageRoom/entryHeader {
		return nil, errPage
	}
	n := &node{level: page[0], arena: page, offsets: make([]uint16, count)}
	at := pageHeader
	for i := range count {
		if at+entryHeader > PageSize {
			return nil, errPage
		}
		keyLen, valueLen := int(binary.LittleEndian.Uint16(page[at:])), int(binary.LittleEndian.Uint16(page[at+2:]))
		n.offsets[i] = uint16(at)
		at += entryHeader + keyLen + valueLen
		if at > PageSize || keyLen > MaxKeyLen || valueLen > MaxValueLen ||
			i > 0 && bytes.Compare(n.key(i-1), n.key(i)) >= 0 ||
			n.level > 0 && (valueLen != RefLen && valueLen != sealedRefLen || i == 0 && keyLen > 0) {
			return nil, errPage
		}
	}
	n.arena, n.size = page[:at], at-pageHeader
	if n.level > 0 {
		n.kids = make([]*node, count)
	}
	return n, nil
}

// bounds are the keys from lo up to hi. A nil hi is no bound.
type bounds struct{ lo, hi []byte }

// of returns the bounds of a child of n, which has bounds b.
func (b bounds) of(n *node, i int) bounds {
	if i > 0 {
		b.lo = n.key(i)
	}
	if i+1 < n.count() {
		b.hi = n.key(i + 1)
	}
	return b
}

// fits reports whether n can be a child of parent with bounds b. This is what
// keeps a damaged tree from having loops or showing a page twice.
func (n *node) fits(parent *node, b bounds) bool {
	first := min(int(n.level), 1)
	return n.level == parent.level-1 && (first == n.count() ||
		bytes.Compare(n.key(first), b.lo) >= 0 && (b.hi == nil || bytes.Compare(n.key(n.count()-1), b.hi) < 0))
}
