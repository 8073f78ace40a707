package cache

import (
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"loris/file"
)

// stall holds up the backing's drains until the result is called.
func (b *backing) stall() (resume func()) {
	gate := make(chan struct{})
	b.onApply = func([]file.Change) error {
		<-gate
		return nil
	}
	return func() { close(gate) }
}

// flood applies n operations in the background, and counts those that are done.
func flood(t *testing.T, c *Cache, n int, op func(i int) []file.Change) *atomic.Int64 {
	done := new(atomic.Int64)
	go func() {
		for i := range n {
			if err := c.Apply(op(i)); err != nil {
				t.Error(err)
			}
			done.Add(1)
		}
	}()
	synctest.Wait()
	return done
}

func TestWritersWaitAtEachBound(t *testing.T) {
	id, value := fileID(0), strings.Repeat("v", 2000)
	for _, test := range []struct {
		name  string
		size  int64
		bound int
		op    func(i int) file.Change
	}{
		{"Pages", minSize, minSize / 3 / file.BlockSize, func(i int) file.Change { return write(id, file.Block(i), file.Block(i+1), 1) }},
		{"Runs", defaultSize, maxRuns, func(i int) file.Change { return write(id, file.Block(2*i), file.Block(2*i+1), 1) }},
		{"Attributes", minSize, minSize / 16 / len(value), func(i int) file.Change { return setAttr(id, file.Key(fmt.Sprint(i)), value) }},
		{"Files", minSize, minSize / 16 / deltaCost, func(i int) file.Change { return create(fileID(i + 1)) }},
	} {
		t.Run(test.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBacking(t)
				b.seed(id, 0)
				resume := b.stall()
				c := b.open(Options{Size: test.size})
				total := test.bound + test.bound/8
				done := flood(t, c, total, func(i int) []file.Change { return []file.Change{test.op(i)} })
				if n := int(done.Load()); n > test.bound || n < test.bound*3/4 {
					t.Errorf("%d operations were taken, want about %d", n, test.bound)
				}
				resume()
				synctest.Wait()
				if int(done.Load()) != total {
					t.Errorf("%d of %d operations were taken after the drain", done.Load(), total)
				}
			})
		})
	}
}

func TestHeavyWritersWaitFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, heavy, light := newBacking(t), fileID(0), fileID(1)
		b.seed(heavy, 0)
		b.seed(light, 0)
		resume := b.stall()
		c := b.open(Options{})
		flood(t, c, 100, func(i int) []file.Change { return []file.Change{write(heavy, file.Block(i*8), file.Block(i*8+8), 1)} })
		done := flood(t, c, 20, func(i int) []file.Change { return []file.Change{write(light, file.Block(i), file.Block(i+1), 1)} })
		if done.Load() != 20 {
			t.Errorf("the light writer waits after %d writes", done.Load())
		}
		resume()
		synctest.Wait()
	})
}

func TestWriteBackStartsInBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const threshold = minSize / 16 / file.BlockSize
		b, id := newBacking(t), fileID(0)
		c := b.open(Options{})
		apply(t, c, create(id), write(id, 0, threshold-1, 1))
		synctest.Wait()
		b.expectCalls(map[string]int{"Stat": 1})
		apply(t, c, write(id, threshold-1, threshold, 1))
		synctest.Wait()
		expectStamps(t, c, id, threshold-2, 1, 1) // from what were the dirty pages
		b.expectCalls(map[string]int{"WriteBack": 1})
	})
}

func TestWaitingWriterHearsOfFailure(t *testing.T) {
	for name, breakIt := range map[string]func(*backing){
		"InDrain":     func(b *backing) { b.onApply = func([]file.Change) error { return file.ErrCorrupt } },
		"BeforeDrain": func(b *backing) { b.onWriteBack = func() error { return file.ErrCorrupt } },
	} {
		t.Run(name, func(t *testing.T) {
			b, id := newBacking(t), fileID(0)
			breakIt(b)
			c := b.open(Options{})
			apply(t, c, create(id), write(id, 0, 3*mib, 1))
			expectError(t, c.Apply([]file.Change{write(id, 0, 1, 2)}), file.ErrCorrupt)
		})
	}
}

func TestOperationLargerThanCache(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	c := b.open(Options{})
	apply(t, c, create(id), write(id, 0, 10*mib, 7))
	expectStamps(t, c, id, 10*mib-1, 7, 0)
	must(t, b.drain())
	expectStamps(t, c, id, 10*mib-1, 7, 0)
	if n := len(indexed(c)); n > c.limits.pages {
		t.Errorf("%d pages are left", n)
	}
}

func heapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryStaysWithinSize(t *testing.T) {
	const size = 16 << 20
	before := heapInUse()
	c := openVoid(t, Options{Size: size, Sessions: func(file.Session) {}})
	value, block := strings.Repeat("v", 100), write(fileID(0), 0, 1, 1).Blocks
	for n := range 30000 {
		id, err := c.NewID(1)
		must(t, err)
		apply(t, c, create(id), setAttr(id, "inode", value), setAttr(id, "parent", value), file.WriteBlocks(id, 0, block),
			setAttr(voidFile(), file.Key(fmt.Sprint("name", n)), value))
		for at := range file.Block(patternRuns) {
			must(t, c.Read(id, 2*at, block, file.Requested))
		}
		if n%10000 == 9999 {
			if used := heapInUse() - before + int64(len(c.pages.arena.memory)); used > size {
				t.Fatalf("the cache takes %d bytes of %d", used, size)
			}
		}
	}
}
