package crypt

import "loris/internal/lib/tree"

// A page of a tree is a sealed message that fills it, so that compaction can open a page
// without knowing its parent. The parent holds the tag too, and so vouches for this very version.

// SealPage encrypts a page in place, as a [tree.Sealer] does.
func (c *Cipher) SealPage(page []byte) tree.Tag {
	c.Seal(page[:0], Page, nil, page[:tree.PageSize-tree.SealLen])
	return tagOf(page)
}

// OpenPage returns the contents of any authentic page, or nil.
func (c *Cipher) OpenPage(stored []byte) []byte {
	contents, ok := c.Open(make([]byte, 0, tree.PageSize), Page, nil, stored)
	if !ok {
		return nil
	}
	return contents[:tree.PageSize]
}

// OpenNamedPage reports whether a stored page is the one that ref names. If so, it decrypts it
// into contents, which may be stored, or nil if the plaintext is not wanted.
func (c *Cipher) OpenNamedPage(contents, stored []byte, ref tree.Ref) bool {
	if tagOf(stored) != ref.Tag() {
		return false
	}
	_, ok := c.Open(contents[:0], Page, nil, stored)
	return ok
}

func tagOf(page []byte) tree.Tag { return tree.Tag(page[tree.PageSize-SealLen:]) }
