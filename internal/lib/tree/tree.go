package tree

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"loris/internal/lib/wire"
)

// Place says where a page lies, in two numbers that only the tree's owner
// understands. The zero Place is nowhere.
type Place struct{ A, B uint64 }

// Ref names a page and vouches for it. The zero Ref is the empty tree's root.
type Ref struct {
	Place
	Sum uint64
	// TagEnd is zero unless the page is sealed. Sum then holds the first half of its [Tag].
	TagEnd uint64
}

// RefLen is the length of an encoded Ref: A u64 | B u64 | Sum u64.
const RefLen = 24

// Append appends the encoded r to b.
func (r Ref) Append(b []byte) []byte {
	for _, v := range [...]uint64{r.A, r.B, r.Sum} {
		b = binary.LittleEndian.AppendUint64(b, v)
	}
	return b
}

// TakeRef reads what [Ref.Append] appends.
func TakeRef(r *wire.Reader) Ref { return Ref{Place: Place{r.U64(), r.U64()}, Sum: r.U64()} }

func decodeRef(b []byte) Ref {
	le := binary.LittleEndian
	r := Ref{Place: Place{le.Uint64(b), le.Uint64(b[8:])}, Sum: le.Uint64(b[16:])}
	if len(b) == sealedRefLen {
		r.TagEnd = le.Uint64(b[RefLen:])
	}
	return r
}

// Matches reports whether page is the one that r names.
func (r Ref) Matches(page []byte) bool { return xxhash.Sum64(page) == r.Sum }

// Pager is a tree's storage.
type Pager interface {
	// Read fills page with bytes that ref matches. It may be called
	// concurrently, and for a page that has just been freed.
	Read(ref Ref, page []byte) error
	// Free says that the tree has no more use for a place. It is called by the
	// goroutine that changes the tree, and must not call the tree.
	Free(Place)
}

// Flaw is what a [Pager] returns from Read when it has filled the page, but found
// a bad copy on the way. A page that was freed meanwhile looks just the same, so
// the tree calls the Flaw only if the page is in use, and keeps it in use until
// the call returns. It must not call the tree.
type Flaw func()

func (Flaw) Error() string { return "a copy of a page is bad" }

// Tree is an ordered map.
type Tree struct {
	pager  Pager
	sealer Sealer // nil unless the pager is one
	limit  int    // of clean nodes in memory

	mu           sync.Mutex
	root         *node // nil if the tree is empty, or the root is not in memory
	rootRef      Ref   // of a root that is not in memory
	clock        uint64
	clean, dirty int
	changes      uint64
}

const minCached = 16

// Open returns the tree under root, and caches about memory bytes of it.
func Open(root Ref, pager Pager, memory int64) *Tree {
	sealer, _ := pager.(Sealer)
	return &Tree{pager: pager, sealer: sealer, limit: max(minCached, int(memory/(arenaSize+1024))), rootRef: root}
}

// path leads from the root to a leaf.
type path struct {
	nodes  [maxLevel + 1]*node
	index  [maxLevel + 1]int // of the next node in each branch
	depth  int               // of the leaf
	bounds bounds            // of the leaf
}

func (p *path) leaf() *node { return p.nodes[p.depth] }

// loaded is the outcome of reading a page.
type loaded struct {
	ref  Ref
	node *node
	err  error
	flaw Flaw
}

// inUse says that the page which was read is still part of the tree.
func (l loaded) inUse() {
	if l.flaw != nil {
		l.flaw()
	}
}

func (t *Tree) load(ref Ref) loaded {
	page := make([]byte, PageSize)
	var flaw Flaw
	if err := t.pager.Read(ref, page); err != nil && !errors.As(err, &flaw) {
		return loaded{ref: ref, err: err}
	}
	n, err := decode(page)
	if err == nil {
		n.ref = ref
	}
	return loaded{ref, n, err, flaw}
}

// descend finds the leaf that would hold key, or with before set, the keys
// just below it. The leaf is nil in an empty tree. It lets go of the lock to
// read a page, and then starts again, as the tree may have changed.
func (t *Tree) descend(key []byte, before bool, p *path) error {
	var last loaded
	for {
		missing, err := t.follow(key, before, p, last)
		if err != nil || missing == (Ref{}) {
			return err
		}
		t.evict()
		t.mu.Unlock()
		last = t.load(missing)
		t.mu.Lock()
	}
}

// follow descends as far as memory and the last page read allow, and returns
// the page that it lacks.
func (t *Tree) follow(key []byte, before bool, p *path, last loaded) (Ref, error) {
	t.clock++
	p.depth, p.nodes[0], p.bounds = 0, t.root, bounds{}
	if t.root == nil && t.rootRef != (Ref{}) {
		if last.ref != t.rootRef {
			return t.rootRef, nil
		}
		if last.err != nil {
			return Ref{}, bounds{}.lost(last.ref, last.err)
		}
		last.inUse()
		t.root, t.rootRef = last.node, Ref{}
		p.nodes[0] = t.root
		t.clean++
	}
	for n := t.root; n != nil && n.level > 0; n = p.leaf() {
		i := n.childFor(key, before)
		p.bounds = p.bounds.of(n, i)
		if n.kids[i] == nil {
			if ref := n.childRef(i); ref != last.ref && ref != (Ref{}) {
				return ref, nil
			}
			if err := t.adopt(n, i, p.bounds, last); err != nil {
				return Ref{}, p.bounds.lost(n.childRef(i), err)
			}
		}
		p.index[p.depth] = i
		p.depth++
		p.nodes[p.depth] = n.kids[i]
		n.kids[i].used = t.clock
	}
	return Ref{}, nil
}

// adopt makes a page that was read child i of n.
func (t *Tree) adopt(n *node, i int, b bounds, l loaded) error {
	if l.err != nil {
		return l.err
	}
	if l.node == nil || l.ref != n.childRef(i) || !l.node.fits(n, b) {
		return errPage
	}
	l.inUse()
	n.kids[i], l.node.used = l.node, t.clock
	t.clean++
	return nil
}

// evict drops the least recently used clean nodes, if there are too many.
func (t *Tree) evict() {
	if t.clean <= t.limit || t.root == nil {
		return
	}
	var slots []**node
	var collect func(n *node) (bare bool)
	collect = func(n *node) bool {
		bare := true
		for i, kid := range n.kids {
			if kid != nil {
				bare = false
				if collect(kid) && !kid.dirty {
					slots = append(slots, &n.kids[i])
				}
			}
		}
		return bare
	}
	collect(t.root)
	// Branches age slowly, or lookups all over a large tree would each read one too.
	age := func(n **node) uint64 { return (t.clock - (*n).used) >> (4 * min((*n).level, 2)) }
	slices.SortFunc(slots, func(a, b **node) int { return cmp.Or(cmp.Compare(age(b), age(a)), cmp.Compare((*a).used, (*b).used)) })
	for _, slot := range slots[:min(len(slots), t.clean-t.limit*7/8)] {
		// The nodes of the latest descent stay, so that it gets further next time.
		if (*slot).used < t.clock {
			*slot = nil
			t.clean--
		}
	}
}

// Get returns the value of a key.
func (t *Tree) Get(key []byte) (value []byte, found bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if err := t.descend(key, false, &p); err != nil || p.leaf() == nil {
		return nil, false, err
	}
	i, found := p.leaf().search(key)
	if found {
		_, value = p.leaf().entry(i)
	}
	return value, found, nil
}

// Floor returns the entry with the greatest key from lo up to and including
// key. Its key is nil if there is none.
func (t *Tree) Floor(lo, key []byte) (k, v []byte, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	for at, before := key, false; ; at, before = p.bounds.lo, true {
		if err := t.descend(at, before, &p); err != nil || p.leaf() == nil {
			return nil, nil, err
		}
		i, found := p.leaf().search(key)
		if !found {
			i--
		}
		if i >= 0 && bytes.Compare(p.leaf().key(i), lo) >= 0 {
			k, v = p.leaf().entry(i)
			return k, v, nil
		}
		if i >= 0 || bytes.Compare(p.bounds.lo, lo) <= 0 {
			return nil, nil, nil
		}
	}
}

// scanBatch is how many entries Scan takes under the lock at a time.
const scanBatch = 64

// Scan visits the entries with from <= key < to in order, until visit returns
// false. A nil to is no bound. visit may use the tree; Scan may or may not see
// what changes meanwhile.
func (t *Tree) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	var batch [scanBatch]uint16
	for at := from; to == nil || bytes.Compare(at, to) < 0; {
		arena, n, next, err := t.batch(at, &batch)
		for _, offset := range batch[:n] {
			key, value := entryAt(arena, offset)
			if to != nil && bytes.Compare(key, to) >= 0 || !visit(key, value) {
				return nil
			}
		}
		if next == nil {
			return err
		}
		at = next
	}
	return nil
}

// batch finds entries of one leaf from a key on, and the key to go on from.
func (t *Tree) batch(from []byte, offsets *[scanBatch]uint16) (arena []byte, n int, next []byte, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if err := t.descend(from, false, &p); err != nil || p.leaf() == nil {
		return nil, 0, nil, err
	}
	leaf := p.leaf()
	i, _ := leaf.search(from)
	n, next = copy(offsets[:], leaf.offsets[i:]), p.bounds.hi
	if i+n < leaf.count() {
		next = leaf.key(i + n)
	}
	return leaf.arena, n, next, nil
}

// After returns the least key above all that begin with prefix, or nil.
func After(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}
