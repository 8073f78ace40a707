package metastore

import (
	"loris/internal/lib/tree"
	"loris/logical/internal/index"
)

// Rewrite has a page written anew, and reports whether it is still in use and could be read.
// A page without a good copy is left among the index's lost ones.
func (s *Store) Rewrite(x *index.Index, page tree.Listed) (rewritten bool) {
	_, err := s.tree.Walk(page.From, 1, func(ref tree.Ref) tree.Verdict {
		if ref != page.Ref {
			return tree.Keep
		}
		rewritten = true
		return tree.Move
	})
	return x.NoteLoss(err) == nil && rewritten
}
