package crypt

import "loris/internal/lib/tree"

// A page of a tree is a sealed message that fills it, so that compaction can open a page
// without knowing its parent. The parent holds the tag too, and so vouches for this very version.

// SealPage encrypts a page in place, as a [tree.Sealer] does.
func (c *Cipher) SealPage(page []byte) tree.Tag {
	c.Seal(page[:0], Page, nil, page[:tree.PageSize-tree.SealLen])
	return tagOf(page)
}

// OpenPage decrypts any authentic page in place. It spoils one that is not.
func (c *Cipher) OpenPage(page []byte) bool {
	plain, ok := c.Open(page[:0], Page, nil, page)
	clear(page[len(plain):])
	return ok
}

// IsPage reports whether a stored page is authentic, and leaves it as it is.
func (c *Cipher) IsPage(page []byte) bool {
	_, ok := c.Open(nil, Page, nil, page)
	return ok
}

// MatchesPage reports whether a stored page is the one that ref names, and leaves it as it is.
func (c *Cipher) MatchesPage(ref tree.Ref, page []byte) bool {
	return tagOf(page) == ref.Tag() && c.IsPage(page)
}

func tagOf(page []byte) tree.Tag { return tree.Tag(page[tree.PageSize-SealLen:]) }
