package core_test

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/physical"
)

// interrupted is a device that runs a function before its next read.
type interrupted struct {
	physical.Device
	before atomic.Pointer[func()]
}

func (d *interrupted) Read(at file.Block, blocks [][]byte) error {
	if before := d.before.Swap(nil); before != nil {
		(*before)()
	}
	return d.Device.Read(at, blocks)
}

// A reader has an address in hand, of data or of a page, when the writer frees
// that block and fills it with something else.
func TestBlockIsReusedUnderReader(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		for _, warm := range []bool{true, false} {
			r := newRig(t, kind{layout: k.layout}, 4*mib, 1)
			r.apply(create(id(0)), write(id(0), 0, 4, 1))
			r.checkpoint()
			old := r.copies()[0]
			address, dev := r.address(id(0), 0), &interrupted{Device: r.disk.Open()}
			var err error
			r.Module, err = r.layout.Open(dev, r.root, r.options)
			r.must(err)
			if warm {
				r.check()
			}
			dev.before.Store(new(func() {
				r.apply(write(id(0), 0, 4, 11))
				r.checkpoint()
				r.disk.Poke(address, []byte("reused"))
				r.disk.Poke(old[0][0], []byte("reused"))
			}))
			block := buffers(1)
			r.must(r.Read(id(0), 0, block, file.Requested))
			if !stamp(11).matches(block[0]) {
				t.Error("the block is not the new one")
			}
			if r.damaged.Load() > 0 || string(r.disk.Peek(old[0][0])[:6]) != "reused" {
				t.Error("a page that had been freed was mended")
			}
			r.finish()
		}
	})
}

// Every block keeps its contents, while all else about it changes.
func TestReadersBesideEverything(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		const files, length = 3, 300
		w := newWorkload(newRig(t, k, 8*mib, 1), 1, files, length)
		for n := range files {
			w.apply(create(id(n)), write(id(n), 0, length, 1))
		}
		var stop atomic.Bool
		var readers sync.WaitGroup
		defer readers.Wait()
		defer stop.Store(true)
		for n := range files {
			readers.Go(func() {
				for blocks := buffers(length); !stop.Load(); runtime.Gosched() {
					err := w.Read(id(n), 0, blocks, file.Requested)
					for i := 0; err == nil && i < length; i += 7 {
						if !stamp(i + 1).matches(blocks[i]) {
							err = errors.New("a block has other bytes")
						}
					}
					if err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		for i := range 300 {
			for range 2 {
				s := w.span()
				w.apply(write(id(w.IntN(files)), s.Start, s.End, stamp(s.Start+1)))
			}
			_, err := w.Tidy(i%4 == 0)
			w.must(err)
			w.checkpoint()
		}
		stop.Store(true)
		readers.Wait()
		w.finish()
		if w.damaged.Load() > 0 {
			t.Error("damage was reported")
		}
	})
}
