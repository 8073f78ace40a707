package tree

import "bytes"

// Verdict is what [Tree.Walk] does with a page.
type Verdict uint8

const (
	// Keep leaves the page alone, and goes on to its children.
	Keep Verdict = iota
	// Skip passes over the page and all below it.
	Skip
	// Move marks the page as changed, so that it gets a new place.
	Move
)

// Role says what a page is to its tree.
type Role struct {
	// Upper says that it is the root or a branch.
	Upper bool
	// It is for the keys from From up to To. A nil To is no bound.
	From, To []byte
}

// Walk shows judge the unchanged pages, each before its children, from the page
// that begins at a key on. It reads branches, but only those leaves that it
// moves. After about limit pages it returns the key to go on from; at the end,
// nil. If it fails, the key leads past the page that it could not read. Walk
// counts as a change of the tree, and judge may read the tree.
func (t *Tree) Walk(from []byte, limit int, judge func(Ref) Verdict) (next []byte, err error) {
	return t.WalkRoles(from, limit, func(ref Ref, _ Role) Verdict { return judge(ref) })
}

// WalkRoles is Walk for a judge that needs each page's role.
func (t *Tree) WalkRoles(from []byte, limit int, judge func(Ref, Role) Verdict) (next []byte, err error) {
	w := walk{tree: t, from: from, left: limit, judge: judge}
	t.mu.Lock()
	root, ref := t.root, t.rootRef
	t.mu.Unlock()
	if root != nil || ref != (Ref{}) {
		w.visit(nil, root, ref, bounds{})
	}
	return w.next, w.err
}

type walk struct {
	tree  *Tree
	from  []byte
	left  int
	judge func(Ref, Role) Verdict
	next  []byte
	err   error
}

// visit walks below one page, which is n if it is in memory, and reports
// whether to go on. Only this goroutine changes entries, so it reads them
// without the lock; readers fill and empty kids.
func (w *walk) visit(parent, n *node, ref Ref, b bounds) bool {
	if n != nil {
		ref = n.ref
	}
	verdict := Keep
	// A branch that begins before from was judged by an earlier call.
	if (n == nil || !n.dirty) && bytes.Compare(b.lo, w.from) >= 0 {
		w.left--
		verdict = w.judge(ref, Role{parent == nil || parent.level > 1, b.lo, b.hi})
	}
	if verdict == Skip {
		return true
	}
	if n == nil && (parent == nil || parent.level > 1) {
		l := w.tree.load(ref)
		l.inUse()
		n = l.node
		if l.err != nil {
			w.err = b.lost(ref, l.err)
		} else if parent != nil && !n.fits(parent, b) {
			w.err = b.lost(ref, errPage)
		}
	}
	if w.err == nil && verdict == Move {
		_, w.err = w.tree.move(b.lo, func(r Ref) bool { return r == ref })
	}
	if w.err != nil {
		w.next = b.hi
		return false
	}
	return n == nil || n.level == 0 || w.children(n, b)
}

func (w *walk) children(n *node, b bounds) bool {
	for i := range n.count() {
		within := b.of(n, i)
		if within.hi != nil && bytes.Compare(within.hi, w.from) <= 0 {
			continue
		}
		if i > 0 && w.left <= 0 && bytes.Compare(within.lo, w.from) > 0 {
			w.next = within.lo
			return false
		}
		w.tree.mu.Lock()
		kid := n.kids[i]
		w.tree.mu.Unlock()
		if !w.visit(n, kid, n.childRef(i), within) {
			return false
		}
	}
	return true
}

// Relocate takes the bytes of what may be one of the tree's pages. If the tree
// has an unchanged page on the way to its keys that match accepts, Relocate
// marks that as changed and returns true. match must not call the tree.
func (t *Tree) Relocate(page []byte, match func(Ref) bool) (bool, error) {
	if n, _ := decode(page); n != nil {
		return t.move(n.key(n.count()-1), match)
	}
	return false, nil
}

// move marks the deepest page on the way to key that match accepts as changed.
func (t *Tree) move(key []byte, match func(Ref) bool) (bool, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	err := t.descend(key, false, &p) // the page may lie above one that is lost
	for ; p.depth >= 0 && p.leaf() != nil; p.depth-- {
		if n := p.leaf(); !n.dirty && match(n.ref) {
			t.touchPath(&p)
			return true, nil
		}
	}
	return false, err
}
