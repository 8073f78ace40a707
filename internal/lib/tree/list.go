package tree

import "bytes"

// Listed is an unchanged page, and the lower bound of its keys.
type Listed struct {
	Ref  Ref
	From []byte
}

// List appends some of the unchanged pages, each before its children: the branches that
// begin at a key, and the leaves of one branch from that key on. It returns the key to go
// on from, which begins and ends as nil. If it fails, the key leads past the page that it
// could not read.
//
// It reads only branches. Unlike [Tree.Walk], it may run beside changes, and then lists
// pages that are freed a moment later.
func (t *Tree) List(pages []Listed, from []byte) (_ []Listed, next []byte, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	err = t.descendToBranch(from, &p)
	var b bounds
	for _, n := range p.nodes[:p.depth+1] {
		if n == nil {
			break
		}
		if !n.dirty && bytes.Compare(b.lo, from) >= 0 {
			pages = append(pages, Listed{n.ref, b.lo})
		}
		switch {
		case n.level == 1:
			return n.listLeaves(pages, from, b), b.hi, nil
		case n.level > 1:
			b = b.of(n, n.childFor(from, false))
		}
	}
	return pages, b.hi, err
}

// descendToBranch is descend, but reads no leaf that has a parent. If it fails, the path
// leads as far as it could.
func (t *Tree) descendToBranch(key []byte, p *path) error {
	for last := (loaded{}); ; {
		missing, err := t.follow(key, false, p, last)
		if err != nil || missing == (Ref{}) || p.leaf() != nil && p.leaf().level == 1 {
			return err
		}
		t.evict()
		t.mu.Unlock()
		last = t.load(missing)
		t.mu.Lock()
	}
}

// Uncached appends the leaves that a scan from one key up to another would have to read, as
// far as they have the same parent as the first. It reads only branches.
func (t *Tree) Uncached(leaves []Ref, from, to []byte) []Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	if t.descendToBranch(from, &p) != nil {
		return leaves
	}
	for _, n := range p.nodes[:p.depth+1] {
		if n == nil || n.level != 1 {
			continue
		}
		for i, last := n.childFor(from, false), n.childFor(to, true); i <= last; i++ {
			if n.kids[i] == nil {
				leaves = append(leaves, n.childRef(i))
			}
		}
	}
	return leaves
}

func (n *node) listLeaves(pages []Listed, from []byte, b bounds) []Listed {
	for i := n.childFor(from, false); i < n.count(); i++ {
		switch kid := n.kids[i]; {
		case kid == nil:
			pages = append(pages, Listed{n.childRef(i), b.of(n, i).lo})
		case !kid.dirty:
			pages = append(pages, Listed{kid.ref, b.of(n, i).lo})
		}
	}
	return pages
}
