package tree

import (
	"bytes"
	"errors"
)

// LostError says that a page cannot be read, and so neither can the keys from From up
// to To. A nil To is no bound.
type LostError struct {
	From, To []byte
	Ref      Ref
	Cause    error
}

func (e *LostError) Error() string { return e.Cause.Error() }

// Unwrap returns the cause.
func (e *LostError) Unwrap() error { return e.Cause }

func (b bounds) lost(ref Ref, cause error) error {
	return &LostError{From: bytes.Clone(b.lo), To: bytes.Clone(b.hi), Ref: ref, Cause: cause}
}

// Discard gives up the page on the way to key that cannot be read, if there is one, and
// all that lies below it. Only that page's own place is freed.
func (t *Tree) Discard(key []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var p path
	lost, ok := errors.AsType[*LostError](t.descend(key, false, &p))
	if !ok {
		return
	}
	t.pager.Free(lost.Ref.Place)
	if t.root == nil {
		t.rootRef = Ref{}
		t.changes++
		return
	}
	t.touchPath(&p)
	p.index[p.depth] = p.leaf().childFor(key, false)
	for d := p.depth; d >= 0; d-- {
		parent, i := p.nodes[d], p.index[d]
		parent.remove(i, i+1)
		if parent.count() > 0 {
			parent.setFirstKey(nil)
			break
		}
		if d > 0 {
			t.drop(parent)
		}
	}
	t.lowerRoot()
}

// LeafEntries visits the entries of a page, if it is a well-formed leaf. That lets an
// owner salvage the leaves below a branch that is lost.
func LeafEntries(page []byte, visit func(key, value []byte) error) error {
	n, _ := decode(page)
	for i := 0; n != nil && n.level == 0 && i < n.count(); i++ {
		if err := visit(n.entry(i)); err != nil {
			return err
		}
	}
	return nil
}
