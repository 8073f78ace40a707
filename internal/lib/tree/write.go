package tree

// Page is a page to be written.
type Page struct {
	Place Place
	Bytes []byte
}

// Dirty returns the number of changed pages.
func (t *Tree) Dirty() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dirty
}

// Changes returns a count that rises whenever an entry changes or a page is moved.
func (t *Tree) Changes() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changes
}

// eachDirty visits the changed nodes, children first, in key order.
func eachDirty(n *node, visit func(*node)) {
	if n != nil && n.dirty {
		for _, kid := range n.kids {
			eachDirty(kid, visit)
		}
		visit(n)
	}
}

// Unplaced returns the number of places that Assign would ask for.
func (t *Tree) Unplaced() (pages int) {
	t.eachUnplaced(func(*node, Role) { pages++ })
	return pages
}

// Assign gives a place to each changed page that has none, and returns how many
// those were. next must not call the tree. The tree may be changed and assigned
// again, so that it can hold the record of its own space.
func (t *Tree) Assign(next func() (Place, error)) (assigned int, err error) {
	t.eachUnplaced(func(n *node, _ Role) {
		if err == nil {
			n.ref.Place, err = next()
			assigned++
		}
	})
	return assigned, err
}

// AssignRoles is Assign for an owner that needs each page's role, and cannot fail.
func (t *Tree) AssignRoles(next func(Role) Place) {
	t.eachUnplaced(func(n *node, role Role) { n.ref.Place = next(role) })
}

// eachUnplaced visits the changed nodes that have no place, in the order of eachDirty.
func (t *Tree) eachUnplaced(visit func(*node, Role)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var descend func(*node, bounds)
	descend = func(n *node, b bounds) {
		for i, kid := range n.kids {
			if kid != nil && kid.dirty {
				descend(kid, b.of(n, i))
			}
		}
		if n.ref.Place == (Place{}) {
			visit(n, Role{n == t.root || n.level > 0, b.lo, b.hi})
		}
	}
	if t.root != nil && t.root.dirty {
		descend(t.root, bounds{})
	}
}

// Encode returns the new root and the changed pages, which all have a place.
// The tree must not change before Written is called.
func (t *Tree) Encode() (root Ref, pages []Page) {
	t.mu.Lock()
	defer t.mu.Unlock()
	buf := make([]byte, t.dirty*PageSize)
	eachDirty(t.root, func(n *node) {
		for i, kid := range n.kids {
			if kid != nil {
				_, value := n.entry(i)
				kid.ref.put(value)
			}
		}
		page := buf[len(pages)*PageSize:][:PageSize]
		n.encode(page)
		t.finish(page, &n.ref)
		pages = append(pages, Page{n.ref.Place, page})
	})
	if t.root == nil {
		return t.rootRef, nil
	}
	return t.root.ref, pages
}

// Written says that the pages from Encode can now be read back.
func (t *Tree) Written() {
	t.mu.Lock()
	defer t.mu.Unlock()
	eachDirty(t.root, func(n *node) { n.dirty = false })
	t.clean, t.dirty = t.clean+t.dirty, 0
	t.clock++
	t.evict()
}
