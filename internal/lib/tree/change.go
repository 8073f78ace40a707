package tree

import (
	"bytes"
	"fmt"

	"loris/file"
)

// Put sets the value of a key, which is not empty. If it fails, nothing has
// changed. Setting the value that a key already has changes no page.
func (t *Tree) Put(key, value []byte) error {
	if len(key) == 0 || len(key) > MaxKeyLen || len(value) > MaxValueLen {
		return fmt.Errorf("an entry of %d and %d bytes: %w", len(key), len(value), file.ErrInvalid)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if err := t.descend(key, false, &p); err != nil {
		return err
	}
	if p.leaf() == nil {
		t.root = t.newNode(0)
		p.nodes[0] = t.root
	}
	leaf := p.leaf()
	i, found := leaf.search(key)
	if found {
		if _, old := leaf.entry(i); bytes.Equal(old, value) {
			return nil
		}
		leaf.replace(i, key, value)
	} else {
		leaf.insert(i, key, value, nil)
	}
	t.touchPath(&p)
	if found && i <= leaf.inserted && i+2 >= leaf.inserted {
		// Amending one of the latest entries does not end a series of ascending keys.
		i = leaf.inserted
		leaf.inserted--
	}
	t.splitUp(&p, p.depth, i)
	return nil
}

// Delete removes a key, if it is there. If it fails, nothing has changed.
func (t *Tree) Delete(key []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if err := t.descend(key, false, &p); err != nil || p.leaf() == nil {
		return err
	}
	i, found := p.leaf().search(key)
	if !found {
		return nil
	}
	t.touchPath(&p)
	p.leaf().remove(i, i+1)
	for d := p.depth; d > 0 && p.nodes[d].size < pageRoom/4; d-- {
		if !t.shrink(&p, d) {
			break
		}
	}
	t.lowerRoot()
	return nil
}

func (t *Tree) newNode(level uint8) *node {
	t.dirty++
	return &node{level: level, dirty: true, used: t.clock}
}

// touch marks a node as changed, which frees its old place.
func (t *Tree) touch(n *node) {
	if !n.dirty {
		t.pager.Free(n.ref.Place)
		n.ref, n.dirty = Ref{}, true
		t.clean--
		t.dirty++
	}
}

func (t *Tree) touchPath(p *path) {
	t.changes++
	for _, n := range p.nodes[:p.depth+1] {
		t.touch(n)
	}
}

// drop forgets a changed node that has left the tree.
func (t *Tree) drop(n *node) {
	if n.ref.Place != (Place{}) {
		t.pager.Free(n.ref.Place)
	}
	t.dirty--
}

// splitUp splits the node at depth d, whose entry i has just been set, and its
// ancestors, as far as they overflow.
func (t *Tree) splitUp(p *path, d, i int) {
	var unwritten [sealedRefLen]byte
	for ; ; d-- {
		n := p.nodes[d]
		ascending := i == n.inserted+1
		n.inserted = i
		if n.size <= t.room() {
			return
		}
		right := t.newNode(n.level)
		at := n.splitPoint(i, ascending)
		separator := n.key(at)
		right.take(n, at)
		right.inserted = i - at
		if right.level > 0 {
			right.setFirstKey(nil)
		}
		if d == 0 {
			t.root = t.newNode(n.level + 1)
			t.root.insert(0, nil, unwritten[:t.refLen()], n)
			t.root.insert(1, separator, unwritten[:t.refLen()], right)
			return
		}
		i = p.index[d-1] + 1
		p.nodes[d-1].insert(i, separator, unwritten[:t.refLen()], right)
	}
}

// splitPoint returns the first entry of the right half. Keys that arrive in
// ascending order leave pages behind them that are full but for a little growth.
func (n *node) splitPoint(newest int, ascending bool) int {
	at, left := 0, 0
	last := n.count() - 1 - min(int(n.level), 1) // a branch keeps two children
	for at < last && left+n.entrySize(at) <= pageRoom*15/16 && (left < n.size/2 || ascending && at <= newest) {
		left += n.entrySize(at)
		at++
	}
	return at
}

// shrink removes the small node at depth d, or joins it to a neighbour. It
// reports whether the parent has shrunk in turn.
func (t *Tree) shrink(p *path, d int) bool {
	n, parent, i := p.nodes[d], p.nodes[d-1], p.index[d-1]
	if n.count() == 0 {
		t.drop(n)
		if parent.remove(i, i+1); i == 0 && parent.count() > 0 {
			parent.setFirstKey(nil)
		}
		return true
	}
	if parent.count() == 1 {
		return true
	}
	other := i - 1
	if i == 0 {
		other = 1
	}
	// A neighbour that cannot be read is no reason to fail: n just stays small.
	if t.child(parent, other, p.boundsAt(d-1).of(parent, other)) != nil {
		return false
	}
	i = min(i, other)
	left, right := parent.kids[i], parent.kids[i+1]
	if n.level == 0 && left.size+right.size > pageRoom*7/8 {
		return false
	}
	t.touch(left)
	t.touch(right)
	if n.level > 0 {
		right.setFirstKey(parent.key(i + 1))
	}
	left.take(right, 0)
	t.drop(right)
	parent.remove(i+1, i+2)
	if left.size > t.room() {
		p.nodes[d], p.index[d-1], left.inserted = left, i, 0
		t.splitUp(p, d, 0)
		return false
	}
	return true
}

func (p *path) boundsAt(depth int) (b bounds) {
	for d := range depth {
		b = b.of(p.nodes[d], p.index[d])
	}
	return b
}

// child brings child i of n into memory, holding the lock throughout.
func (t *Tree) child(n *node, i int, b bounds) error {
	if n.kids[i] != nil {
		return nil
	}
	return t.adopt(n, i, b, t.load(n.childRef(i)))
}

// lowerRoot removes a changed root that is empty or has one child.
func (t *Tree) lowerRoot() {
	for n := t.root; n != nil && n.dirty && n.count() <= min(int(n.level), 1); n = t.root {
		t.drop(n)
		t.root = nil
		if n.count() == 1 {
			t.root = n.kids[0]
			if t.root == nil {
				t.rootRef = n.childRef(0)
			}
		}
	}
}
