package core_test

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/log"
)

const (
	mib    file.Block    = 256
	volume file.VolumeID = 1
)

// kind is a layout on a class of device.
type kind struct {
	layout physical.Layout
	seeks  bool
}

func eachKind(t *testing.T, test func(*testing.T, kind)) {
	for _, layout := range []physical.Layout{extent.Layout{}, log.Layout{}} {
		t.Run(layout.Name()+"/hdd", func(t *testing.T) { test(t, kind{layout, true}) })
		t.Run(layout.Name()+"/ssd", func(t *testing.T) { test(t, kind{layout, false}) })
	}
}

func eachLayout(t *testing.T, test func(*testing.T, kind)) {
	for _, layout := range []physical.Layout{extent.Layout{}, log.Layout{}} {
		t.Run(layout.Name(), func(t *testing.T) { test(t, kind{layout, true}) })
	}
}

// rig is a module on a simulated disk.
type rig struct {
	physical.Module
	t       testing.TB
	layout  physical.Layout
	options physical.Options
	power   *simdev.Power
	disk    *simdev.Disk
	root    physical.Root
	damaged atomic.Int64
}

// newRig gives the module little memory, so that pages come and go.
func newRig(t testing.TB, k kind, size file.Block, seed uint64) *rig {
	r := &rig{t: t, layout: k.layout, power: simdev.NewPower(seed)}
	r.disk = r.power.Disk(size)
	r.options = physical.Options{Seeks: k.seeks, Memory: 1, Damaged: func(error) { r.damaged.Add(1) }}
	r.open()
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) open() {
	r.t.Helper()
	var err error
	r.Module, err = r.layout.Open(r.disk.Open(), r.root, r.options)
	r.must(err)
}

func (r *rig) apply(op ...file.Change) {
	r.t.Helper()
	r.must(r.Apply(op))
}

func (r *rig) checkpoint() {
	r.t.Helper()
	var err error
	r.root, err = r.Commit()
	r.must(err)
	r.Release()
}

// reopen takes a checkpoint, and keeps nothing else.
func (r *rig) reopen() {
	r.t.Helper()
	r.checkpoint()
	r.power.Restore()
	r.open()
}

func (r *rig) problems() (found []error) {
	r.t.Helper()
	r.must(r.Check(func(problem error) { found = append(found, problem) }))
	return found
}

func (r *rig) check() {
	r.t.Helper()
	r.must(errors.Join(r.problems()...))
}

// tidy does all the idle work that there is.
func (r *rig) tidy() {
	r.t.Helper()
	r.checkpoint()
	for steps, last := 0, physical.Root(nil); !slices.Equal(last, r.root); r.checkpoint() {
		last = r.root
		for more := true; more; steps++ {
			var err error
			more, err = r.Tidy(true)
			r.must(err)
			if steps > 10_000 {
				r.t.Fatal("tidying does not end")
			}
		}
	}
}

// finish checks the module, and that deleting all files gives all space back.
func (r *rig) finish() {
	r.t.Helper()
	if r.t.Failed() {
		return
	}
	r.check()
	r.checkpoint()
	ids, err := r.Files(file.ID{}, 1<<30)
	r.must(err)
	var op []file.Change
	for _, id := range ids {
		op = append(op, remove(id))
	}
	r.apply(op...)
	r.checkpoint()
	r.check()
	fresh, err := r.layout.Open(r.disk.Open(), nil, r.options)
	r.must(err)
	if got, want := r.Usage(), fresh.Usage(); got.Used != want.Used || got.Free() != want.Free() {
		r.t.Fatalf("without files, the usage is %+v; it began as %+v", got, want)
	}
}

func id(n int) file.ID { return file.ID{Volume: volume, Number: file.FirstNumber + file.Number(n)} }

func span(start, end file.Block) file.Span { return file.Span{Start: start, End: end} }

func create(id file.ID) file.Change { return file.Change{Kind: file.Create, File: id} }

func remove(id file.ID) file.Change { return file.Change{Kind: file.Delete, File: id} }

func punch(id file.ID, start, end file.Block) file.Change {
	return file.Change{Kind: file.Punch, File: id, Span: span(start, end)}
}

func buffers(n file.Block) [][]byte { return file.Split(make([]byte, n.Bytes())) }

// stamp stands for the contents of a block. It is written at both ends, so that
// tearing shows. The zero stamp is a hole.
type stamp uint64

func (s stamp) fill(block []byte) {
	binary.LittleEndian.PutUint64(block, uint64(s))
	binary.LittleEndian.PutUint64(block[file.BlockSize-8:], uint64(s))
}

func (s stamp) matches(block []byte) bool {
	var want [file.BlockSize]byte
	s.fill(want[:])
	return string(want[:]) == string(block)
}

// write returns a change whose blocks have the stamps from first on.
func write(id file.ID, start, end file.Block, first stamp) file.Change {
	blocks := buffers(end - start)
	for i, block := range blocks {
		(first + stamp(i)).fill(block)
	}
	return file.WriteBlocks(id, start, blocks)
}
