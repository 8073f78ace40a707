package file_test

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"loris/file"
	"loris/internal/testrig/memstore"
)

// subject is a store with one file.
type subject struct {
	file.Store
	id file.ID
}

func newSubject(t *testing.T) subject {
	s := subject{memstore.New(), file.ID{Volume: 1, Number: file.FirstNumber}}
	s.must(t, func(op *file.Op) { op.Create(s.id) })
	return s
}

func (s subject) try(build func(*file.Op)) error {
	op := file.Begin(s.Store)
	build(op)
	return op.Commit()
}

func (s subject) must(t *testing.T, build func(*file.Op)) {
	t.Helper()
	if err := s.try(build); err != nil {
		t.Fatal(err)
	}
}

func (s subject) expectInfo(t *testing.T, want file.Info) {
	t.Helper()
	if got, err := s.Stat(s.id); got != want || err != nil {
		t.Fatalf("got %+v, %v, want %+v", got, err, want)
	}
}

func (s subject) expectBytes(t *testing.T, model []byte, off, length int) {
	t.Helper()
	got := bytes.Repeat([]byte{0xa5}, length)
	n, err := file.ReadAt(s, s.id, int64(off), got, file.Requested)
	if want := model[min(off, len(model)):min(off+length, len(model))]; err != nil || !bytes.Equal(got[:n], want) {
		t.Fatalf("%d bytes at %d: got %d, %v, which differ from the %d of the model", length, off, n, err, len(want))
	}
}

// position turns a byte into an offset, most often at or beside a block's edge.
func position(b byte) int {
	return int(b>>3&7)*file.BlockSize + []int{0, 0, 1, 2, 1000, 3000, file.BlockSize - 2, file.BlockSize - 1}[b&7]
}

func grown(model []byte, size int) []byte {
	return append(model, make([]byte, max(0, size-len(model)))...)
}

// step makes one call on a file and on a model of its bytes.
func (s subject) step(op *file.Op, model []byte, call byte, off, length int) []byte {
	switch call % 6 {
	case 0, 1:
		data := make([]byte, length)
		for i := range data {
			data[i] = call + byte(i%251)
		}
		op.Write(s.id, int64(off), data)
		if length > 0 {
			model = grown(model, off+length)
			copy(model[off:], data)
		}
	case 2:
		op.Truncate(s.id, int64(off))
		model = grown(model, off)[:off]
	case 3:
		op.Zero(s.id, int64(off), int64(length))
		clear(model[min(off, len(model)):min(off+length, len(model))])
	case 4:
		op.Extend(s.id, int64(off+length))
		model = grown(model, off+length)
	case 5:
		op.Reserve(s.id, int64(off), int64(length))
	}
	return model
}

func FuzzOp(f *testing.F) {
	for seed := range byte(20) {
		script := make([]byte, 300)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(script)
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		s := newSubject(t)
		var model []byte
		for ; len(script) >= 3; script = script[3:] {
			off, length := position(script[1]), position(script[2])
			s.must(t, func(op *file.Op) { model = s.step(op, model, script[0], off, length) })
			s.expectBytes(t, model, 0, len(model)+file.BlockSize)
			s.expectBytes(t, model, length, off)
			beyond := file.Span{Start: file.BlocksFor(int64(len(model))), End: file.MaxBlock}
			if run, err := s.NextData(s.id, beyond); !run.Empty() || err != nil {
				t.Fatalf("blocks %v lie beyond the size of %d: %v", run, len(model), err)
			}
		}
	})
}

func TestZeroFreesWholeBlocksAndFillsNoHole(t *testing.T) {
	const size = 10 * file.BlockSize
	s := newSubject(t)
	s.must(t, func(op *file.Op) { op.Write(s.id, 0, bytes.Repeat([]byte{1}, 4*file.BlockSize)) })
	s.must(t, func(op *file.Op) { op.Truncate(s.id, size) })
	s.must(t, func(op *file.Op) { op.Zero(s.id, 1, 3*file.BlockSize) })
	s.must(t, func(op *file.Op) { op.Zero(s.id, 5*file.BlockSize+1, size) })
	s.expectInfo(t, file.Info{Size: size, Blocks: 2})
	s.must(t, func(op *file.Op) { op.Truncate(s.id, file.BlockSize+1) })
	s.expectInfo(t, file.Info{Size: file.BlockSize + 1, Blocks: 1})
}

func TestOpAtLargestSize(t *testing.T) {
	s := newSubject(t)
	s.must(t, func(op *file.Op) { op.Write(s.id, file.MaxSize-2, []byte("ab")) })
	s.must(t, func(op *file.Op) { op.Zero(s.id, file.MaxSize-1, 1) })
	s.must(t, func(op *file.Op) { op.Truncate(s.id, file.MaxSize) })
	s.expectInfo(t, file.Info{Size: file.MaxSize, Blocks: 1})
	got := make([]byte, 9)
	if n, err := file.ReadAt(s, s.id, file.MaxSize-3, got, file.Requested); string(got[:n]) != "\x00a\x00" || err != nil {
		t.Errorf("got %q, %v", got[:n], err)
	}
}

// unreadable is a store whose blocks are all damaged.
type unreadable struct{ file.Store }

func (unreadable) Read(file.ID, file.Block, [][]byte, file.Cause) error { return file.ErrCorrupt }

func TestOpWithAnErrorChangesNothing(t *testing.T) {
	s := newSubject(t)
	s.must(t, func(op *file.Op) { op.Write(s.id, 0, []byte("old")) })
	s.Store = unreadable{s.Store}
	for want, builds := range map[error][]func(*file.Op){
		file.ErrInvalid: {
			func(op *file.Op) { op.Write(s.id, -1, []byte("x")) },
			func(op *file.Op) { op.Truncate(s.id, -1) },
			func(op *file.Op) { op.Zero(s.id, 0, -1) },
		},
		file.ErrTooLarge: {
			func(op *file.Op) { op.Write(s.id, file.MaxSize, []byte("x")) },
			func(op *file.Op) { op.Extend(s.id, file.MaxSize+1) },
			func(op *file.Op) { op.Reserve(s.id, math.MaxInt64, math.MaxInt64) },
		},
		file.ErrNotFound: {
			func(op *file.Op) { op.Write(s.id.Next(), 0, nil) },
			func(op *file.Op) { op.Touch(s.id.Next()) },
		},
		file.ErrCorrupt: {
			func(op *file.Op) { op.Write(s.id, 1, []byte("x")) },
			func(op *file.Op) { op.Truncate(s.id, 1) },
		},
	} {
		for i, build := range builds {
			err := s.try(func(op *file.Op) {
				build(op)
				op.Extend(s.id, 99)
			})
			if !errors.Is(err, want) {
				t.Errorf("case %d: got %v, want %v", i, err, want)
			}
			s.expectInfo(t, file.Info{Size: 3, Blocks: 1})
		}
	}
}

func TestReadAtErrors(t *testing.T) {
	s := newSubject(t)
	s.must(t, func(op *file.Op) { op.Write(s.id, 0, make([]byte, 2*file.BlockSize)) })
	for off, want := range map[int64]error{-1: file.ErrInvalid, 0: file.ErrCorrupt, 1: file.ErrCorrupt} {
		n, err := file.ReadAt(unreadable{s}, s.id, off, make([]byte, file.BlockSize), file.Requested)
		if n != 0 || !errors.Is(err, want) {
			t.Errorf("at %d: got %d bytes and %v, want none and %v", off, n, err, want)
		}
	}
}
