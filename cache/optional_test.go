package cache

import (
	"errors"
	"testing"

	"loris/file"
)

// fullBacking is a backing with the optional interfaces.
type fullBacking struct {
	*backing
	checkpoint error
	lostSizes  []int64 // of each file, when its loss was recorded
}

func (b *fullBacking) Checkpoint() error { return errors.Join(b.WriteBack(), b.checkpoint) }

func (b *fullBacking) RecordLoss(id file.ID) {
	info, err := b.Store.Stat(id)
	must(b.t, err)
	b.lostSizes = append(b.lostSizes, info.Size)
}

func TestLossesAndCheckpointsArePassedOn(t *testing.T) {
	b := &fullBacking{backing: newBacking(t)}
	c, err := New(b, Options{Size: minSize})
	must(t, err)
	id := file.ID{Volume: 1, Number: file.FirstNumber}
	must(t, c.Apply([]file.Change{{Kind: file.Create, File: id}, {Kind: file.Resize, File: id, Size: 7}}))
	c.RecordLoss(id)
	if len(b.lostSizes) != 1 || b.lostSizes[0] != 7 {
		t.Errorf("the backing heard of losses in files of the sizes %v, want one of 7", b.lostSizes)
	}

	must(t, c.Apply([]file.Change{{Kind: file.Resize, File: id, Size: 9}}))
	b.checkpoint = file.ErrIO
	if err := c.Checkpoint(); !errors.Is(err, file.ErrIO) {
		t.Errorf("a failed checkpoint gave %v", err)
	}
	must(t, c.Close()) // which fails if a change is left
	c.RecordLoss(id)
	if len(b.lostSizes) != 1 {
		t.Error("a closed cache called its backing")
	}
}

func TestABackingNeedsNoOptionalInterface(t *testing.T) {
	c := newBacking(t).open(Options{})
	c.RecordLoss(file.ID{Volume: 1, Number: file.FirstNumber})
	if err := c.Checkpoint(); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a checkpoint gave %v", err)
	}
}
