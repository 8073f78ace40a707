package tree

// Share estimates which part of the tree's leaves, from 0 to 1, holds the keys from one
// up to another. It reads only the pages on the way to those two.
func (t *Tree) Share(from, to []byte) (float64, error) {
	start, err := t.position(from)
	if err != nil {
		return 0, err
	}
	end, err := t.position(to)
	return max(0, end-start), err
}

// position takes the children of each page to be equal in size.
func (t *Tree) position(key []byte) (float64, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if err := t.descend(key, false, &p); err != nil || p.leaf() == nil {
		return 0, err
	}
	p.index[p.depth], _ = p.leaf().search(key)
	position, width := 0.0, 1.0
	for d, n := range p.nodes[:p.depth+1] {
		width /= float64(n.count())
		position += width * float64(p.index[d])
	}
	return position, nil
}

// Empty reports whether the tree has no page. It reads none.
func (t *Tree) Empty() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.root == nil && t.rootRef == Ref{}
}
