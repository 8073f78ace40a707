package tree

import (
	"slices"
	"testing"
)

func TestListFindsWhatWalkDoesAndReadsNoLeaf(t *testing.T) {
	for _, n := range []int{1, 1000, 100000} {
		tr, p, _ := filled(t, n)
		tr = Open(p.write(tr), p, 0)
		var walked, listed []Ref
		var pages []Listed
		for from, more := []byte(nil), true; more; more = from != nil {
			var err error
			pages, from, err = tr.List(pages, from)
			must(t, err)
		}
		for _, page := range pages {
			listed = append(listed, page.Ref)
		}
		if last := number(n - 1); n > 1 && !slices.Equal(tr.Uncached(nil, last, After(last)), listed[len(listed)-1:]) {
			t.Errorf("%d entries: the last leaf has been read", n)
		}
		walkAll(t, tr, func(ref Ref) Verdict {
			walked = append(walked, ref)
			return Keep
		})
		if !slices.Equal(listed, walked) {
			t.Errorf("%d entries: %d pages are listed, and %d walked", n, len(listed), len(walked))
		}
	}
}
