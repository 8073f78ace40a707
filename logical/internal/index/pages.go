package index

import "loris/internal/lib/tree"

// ListPages is [tree.Tree.List]. It may run beside a change, and passes over lost pages,
// which it notes.
func (x *Index) ListPages(pages []tree.Listed, from []byte) (_ []tree.Listed, next []byte, err error) {
	pages, next, err = x.tree.List(pages, from)
	err = x.damage.note(err)
	if IsDamage(err) {
		return pages, next, nil
	}
	return pages, next, err
}

// LoadPage brings a page into memory, so that a Tx need not read it. It reports whether it could.
func (x *Index) LoadPage(page tree.Listed) bool {
	_, _, err := x.lookup(page.From)
	return err == nil
}
