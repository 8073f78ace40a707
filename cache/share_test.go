package cache

import (
	"errors"
	"sync"
	"testing"

	"loris/file"
)

func cloneOf(from, to file.ID, blocks file.Block) file.Clone {
	return file.Clone{From: from, Span: span(0, blocks), To: to}
}

func TestACloneReplacesWhatIsCached(t *testing.T) {
	b := newBacking(t)
	c, from, to := b.open(Options{}), fileID(0), fileID(1)
	apply(t, c, create(from), write(from, 0, 1, 1), write(from, 2, 4, 1), create(to), write(to, 0, 2, 2), setAttr(to, "k", "old"))
	must(t, c.Clone(cloneOf(from, to, 4), []file.Change{resize(to, 100), setAttr(to, "k", "new")}))
	expectStamps(t, c, to, 0, 1, 0, 1, 1)
	expectInfo(t, c, to, file.Info{Size: 100, Blocks: 3})
	if value, err := c.GetAttr(to, "k"); string(value) != "new" {
		t.Errorf("the attribute is %q, %v", value, err)
	}
}

func TestARefusedCloneLosesNothing(t *testing.T) {
	b := newBacking(t)
	c, from, to := b.open(Options{}), fileID(0), fileID(1)
	apply(t, c, create(from), create(to), write(to, 0, 2, 2))
	b.onClone = func() error { return file.ErrReadOnly }
	if err := c.Clone(cloneOf(from, to, 2), nil); !errors.Is(err, file.ErrReadOnly) {
		t.Errorf("got %v", err)
	}
	expectStamps(t, c, to, 0, 2, 2)
	must(t, b.drain())
	expectStamps(t, b.Store, to, 0, 2, 2)
}

func TestAReadThatACloneOvertakesIsNotCached(t *testing.T) {
	b := newBacking(t)
	c, from, to := b.open(Options{}), fileID(0), fileID(1)
	b.seed(to, 2)
	apply(t, c, create(from), write(from, 0, 2, 7))
	var once sync.Once
	b.onRead = func(file.ID, file.Span) (err error) {
		once.Do(func() { err = c.Clone(cloneOf(from, to, 2), nil) })
		return err
	}
	stamps(t, c, to, 0, 2)
	expectStamps(t, c, to, 0, 7, 7)
}

func TestClonesRaceWithWritesAndReads(t *testing.T) {
	b := newBacking(t)
	c, from, to := b.open(Options{}), fileID(0), fileID(1)
	apply(t, c, create(from), create(to))
	const rounds = 500
	var others sync.WaitGroup
	others.Go(func() {
		for i := range file.Block(rounds) {
			if err := c.Apply([]file.Change{write(to, 10+i, 11+i, 1)}); err != nil {
				t.Error(err)
			}
			stamps(t, c, to, 0, 4)
		}
	})
	for i := range uint64(rounds) {
		apply(t, c, write(from, 0, 2, i))
		must(t, c.Clone(cloneOf(from, to, 2), nil))
		expectStamps(t, c, to, 0, i, i)
	}
	others.Wait()
	expectInfo(t, c, to, file.Info{Blocks: rounds + 2})
}

func TestForgetDropsAVolume(t *testing.T) {
	b := newBacking(t)
	c, changed, gone := b.open(Options{}), fileID(0), fileID(1)
	apply(t, c, create(changed), write(changed, 0, 1, 1), create(gone))
	must(t, b.drain())
	apply(t, b.Store, write(changed, 0, 2, 2), remove(gone))
	c.Forget(changed.Volume)
	expectStamps(t, c, changed, 0, 2, 2)
	if _, err := c.Stat(gone); !errors.Is(err, file.ErrNotFound) {
		t.Errorf("a file that has gone gives %v", err)
	}
}

func TestSavedFollowsTheBacking(t *testing.T) {
	b := newBacking(t)
	c, id := b.open(Options{}), fileID(0)
	apply(t, c, create(id), write(id, 0, 8, 1))
	must(t, b.drain())
	b.takeCalls()
	expectInfo(t, c, id, file.Info{Blocks: 8})
	b.expectCalls(map[string]int{})

	compress := func(how file.Compression) {
		apply(t, c, setAttr(id, file.PolicyKey, string(file.Policy{Compress: how}.Encode())))
	}
	compress(file.Zstd)
	expectInfo(t, c, id, file.Info{Blocks: 8, Unsettled: true})
	b.saved = 5
	expectInfo(t, c, id, file.Info{Blocks: 8, Saved: 5, Unsettled: true})
	compress(file.Uncompressed)
	apply(t, c, punch(id, 0, 6))
	expectInfo(t, c, id, file.Info{Blocks: 2, Saved: 2, Unsettled: true})
	b.saved = 0
	expectInfo(t, c, id, file.Info{Blocks: 2, Unsettled: true})
	expectInfo(t, c, id, file.Info{Blocks: 2})
}
