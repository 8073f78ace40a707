package tree

import "testing"

// flawedPager finds a bad copy of every page, and lets a writer in during a read.
type flawedPager struct {
	*memPager
	meanwhile func()
	mended    map[Place]int
}

func (p *flawedPager) Read(ref Ref, page []byte) error {
	if err := p.memPager.Read(ref, page); err != nil {
		return err
	}
	if meanwhile := p.meanwhile; meanwhile != nil {
		p.meanwhile = nil
		meanwhile()
	}
	return Flaw(func() {
		if _, used := p.pages[ref.Place]; !used {
			p.t.Errorf("%v was mended after it was freed", ref.Place)
		}
		p.mended[ref.Place]++
	})
}

func TestFlawIsCalledOnlyForPagesInUse(t *testing.T) {
	p := &flawedPager{memPager: newPager(t), mended: map[Place]int{}}
	tr := Open(Ref{}, p, 0)
	must(t, tr.Put(number(1), []byte("old")))
	root := p.write(tr)
	tr = Open(root, p, 0)
	p.meanwhile = func() { must(t, tr.Put(number(1), []byte("new"))) }
	value, _, err := tr.Get(number(1))
	if must(t, err); string(value) != "new" || p.mended[root.Place] != 1 {
		t.Errorf("got %q, and %d repairs; want the writer's value and its one repair", value, p.mended[root.Place])
	}
}

func TestAmendedEntriesLeaveFullPages(t *testing.T) {
	const pairs, valueLen = 5000, 20
	p := newPager(t)
	tr := Open(Ref{}, p, 0)
	for i := range pairs {
		must(t, tr.Put(number(2*i), make([]byte, valueLen-1)))
		must(t, tr.Put(number(2*i+1), make([]byte, valueLen)))
		must(t, tr.Put(number(2*i), make([]byte, valueLen)))
	}
	if full := 2 * pairs * (entryHeader + 8 + valueLen) / pageRoom; tr.Unplaced() > full*5/4 {
		t.Errorf("%d pages hold what fits in %d", tr.Unplaced(), full)
	}
}
