package intent

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/lane"
)

type region []byte

func (r region) LogSize() file.Block { return file.BlocksFor(int64(len(r))) }

func (r region) ReadLog(at file.Block, blocks [][]byte) error {
	for i, b := range blocks {
		copy(b, r[(at+file.Block(i)).Bytes():])
	}
	return nil
}

type rig struct {
	*Journal
	region region
	logs   Logs
	broken bool
}

func newRig() *rig {
	r := &rig{region: make(region, 1<<20), logs: Logs{Current: 2, Next: 5}}
	r.Journal = NewJournal(func(tag Tag, at file.Block, blocks [][]byte) bool {
		copy(r.region[(tag.Start(r.region.LogSize())+at).Bytes():], slices.Concat(blocks...))
		return !r.broken
	})
	r.Resume(0, r.logs, Capacity(r.region))
	return r
}

func id(n file.Number) file.ID { return file.ID{Number: n} }

// add notes an operation that can be told by its size.
func (r *rig) add(name int64, files ...file.Number) *Operation {
	var op []file.Change
	for _, n := range files {
		op = append(op, file.Change{Kind: file.Resize, File: id(n), Size: name})
	}
	kept, _ := r.Add(op, lane.Fast)
	return kept
}

func (r *rig) expect(t *testing.T, logs Logs, want ...int64) {
	t.Helper()
	ops, _, err := Read(logs, []Region{make(region, len(r.region)), r.region}, r.Cipher())
	var got []int64
	for _, op := range ops {
		got = append(got, op[0].Size)
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("the log has %v, not %v: %v", got, want, err)
	}
}

func TestSyncLogsWhatAFileDependsOn(t *testing.T) {
	r := newRig()
	r.add(1, 1)
	r.add(2, 2)
	r.add(3, 1, 3)
	r.add(4, 1)
	r.Sync(id(3))
	r.expect(t, r.logs, 1, 3)
	r.Sync(id(1))
	r.Sync(id(1))
	r.expect(t, r.logs, 1, 3, 4)
}

func TestSyncDuringACheckpointHoldsEitherWay(t *testing.T) {
	r := newRig()
	r.add(1, 1)
	epoch := r.Cut()
	r.add(2, 1)
	if r.Sync(id(1)) != 0 {
		t.Error("the sync waits for the checkpoint")
	}
	r.expect(t, r.logs, 1, 2)
	next := Logs{Current: r.logs.Next, Next: 8}
	r.Resume(epoch, next, Capacity(r.region))
	r.add(3, 1)
	r.Sync(id(1))
	r.expect(t, next, 2, 3)
}

func TestCarriedOperationsAreReplayedOnceUnderEitherRecord(t *testing.T) {
	r := newRig()
	logged := r.add(1, 1)
	r.Sync(id(1))
	r.add(2, 2)
	r.Sync(id(2))
	held := Held{Files: map[file.ID]bool{id(1): true}, Ops: []*Operation{r.add(3, 1), logged}}
	if _, ok := r.CutAround(held, false); ok {
		t.Fatal("a format that cannot carry has left a logged operation out")
	}
	for round := range int64(3) {
		epoch, ok := r.CutAround(held, true)
		if round == 0 {
			held.Ops = append(held.Ops, r.add(4, 1))
			r.Sync(id(1))
			r.expect(t, r.logs, 1, 2, 3, 4)
		}
		if !ok || !r.WriteCarried() {
			t.Fatal("nothing was carried")
		}
		if round > 0 {
			r.expect(t, r.logs, 1, 3, 4)
		}
		r.logs = r.logs.Following(0)
		r.expect(t, r.logs, 1, 3, 4)
		r.Resume(epoch, r.logs, Capacity(r.region))
	}
}

func TestAFileThatIsLeftOutStillNeedsItsCheckpoint(t *testing.T) {
	r := newRig()
	r.Omit(id(1))
	epoch, _ := r.CutAround(Held{Files: map[file.ID]bool{id(1): true}}, true)
	r.Resume(epoch, r.logs.Following(0), Capacity(r.region))
	if needs := r.Sync(id(1)); needs != epoch+1 {
		t.Errorf("fsync waits for epoch %d, and %d left the file out", needs, epoch)
	}
}

func TestStreamsLeaveTheLogToSmallWrites(t *testing.T) {
	for in := range lane.Count {
		r := newRig()
		for at := file.Block(0); at < 2000; at += 8 {
			for stream := range file.Number(6) {
				r.Add([]file.Change{file.WriteBlocks(id(10+stream), at, file.Split(make([]byte, 8*file.BlockSize)))}, in)
			}
		}
		r.Add([]file.Change{file.WriteBlocks(id(1), 0, file.Split(make([]byte, 16*file.BlockSize)))}, in)
		if r.Sync(id(1)) != 0 || r.Sync(id(10)) == 0 {
			t.Errorf("lane %d: the log is not the small write's alone", in)
		}
	}
}

func TestSyncAsksForACheckpoint(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"large write": func(r *rig) {
			r.Add([]file.Change{file.WriteBlocks(id(1), 0, file.Split(make([]byte, 1<<20)))}, lane.Fast)
		},
		"barred": func(r *rig) { r.Bar() },
		"failed": func(r *rig) { r.broken = true },
		"full": func(r *rig) {
			for range Capacity(r.region) {
				r.add(0, 9)
				r.Sync(id(9))
			}
		},
	} {
		r := newRig()
		spoil(r)
		r.add(1, 1, 2)
		if r.Sync(id(2)) != 1 {
			t.Errorf("%s: no checkpoint is asked for", name)
		}
		if r.Resume(r.Cut(), Logs{Current: r.logs.Next, Next: 8}, 10); r.Sync(id(2)) != 0 || len(r.files)+len(r.ops) > 0 {
			t.Errorf("%s: the checkpoint did not settle it", name)
		}
	}
}

func FuzzOperations(f *testing.F) {
	f.Add(encodeOp([]file.Change{
		{Kind: file.Create}, {Kind: file.SetAttr, Key: "k", Value: []byte("v")}, {Kind: file.Punch, Span: file.Whole()},
		file.WriteBlocks(id(1), 5, file.Split(make([]byte, file.BlockSize))),
	}))
	f.Fuzz(func(t *testing.T, body []byte) {
		ops, err := decodeBatch(body, true)
		if err != nil && !errors.Is(err, file.ErrCorrupt) {
			t.Fatal(err)
		}
		for _, op := range ops {
			if again, err := decodeOps(encodeOp(op)); err != nil || !reflect.DeepEqual(again[0], op) {
				t.Errorf("%v comes back as %v, %v", op, again, err)
			}
		}
	})
}

func FuzzLog(f *testing.F) {
	f.Add(encodeBatch(nil, 2, 0, []*Operation{{encoded: encodeOp([]file.Change{{Kind: file.Create}})}})[:64])
	f.Fuzz(func(t *testing.T, start []byte) {
		r := make(region, 8*file.BlockSize)
		copy(r, start)
		if _, _, err := Read(Logs{Current: 2, Next: 5}, []Region{r}, nil); err != nil && !errors.Is(err, file.ErrCorrupt) {
			t.Fatal(err)
		}
	})
}
