package cache

import (
	"fmt"
	"testing"
	"testing/synctest"

	"loris/file"
)

func total(spans []file.Span) (n file.Block) {
	for _, s := range spans {
		n += s.Len()
	}
	return n
}

// readSeeded reads part of a seeded file, and waits for any reading ahead.
func readSeeded(t *testing.T, c *Cache, id file.ID, start, end file.Block) {
	t.Helper()
	for i, stamp := range stamps(t, c, id, start, end) {
		if stamp != uint64(start)+uint64(i) {
			t.Fatalf("block %d has stamp %d", int(start)+i, stamp)
		}
	}
	synctest.Wait()
}

func TestStreamsAreReadAhead(t *testing.T) {
	for _, test := range []struct {
		streams int
		request file.Block
		order   []file.Block // of each four requests
	}{
		{1, 1, []file.Block{0, 1, 2, 3}},
		{1, 32, []file.Block{0, 1, 2, 3}},
		{1, mib / 2, []file.Block{0, 2, 1, 3}},
		{2, mib, []file.Block{0, 1, 2, 3}},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const length = 24 * mib
				b := newBacking(t)
				for n := range test.streams {
					b.seed(fileID(n), length)
				}
				c := b.open(Options{Size: 128 << 20})
				for i := range length / test.request {
					at := (i/4*4 + test.order[i%4]) * test.request
					for n := range test.streams {
						readSeeded(t, c, fileID(n), at, at+test.request)
					}
				}
				calls, requested, ahead := b.takeCalls()
				if len(requested) > 4*test.streams || len(ahead) > 12*test.streams || calls["Type"] != test.streams ||
					total(requested)+total(ahead) != file.Block(test.streams)*length {
					t.Errorf("calls %v, requested %v, ahead %v", calls, requested, ahead)
				}
			})
		})
	}
}

func TestReadAheadFollowsType(t *testing.T) {
	for _, test := range []struct {
		kind   file.Type
		length file.Block
		reads  []file.Block
		ahead  file.Block
	}{
		{file.Unknown, 2 * mib, []file.Block{70, 3, 400, 90, 91, 200}, 0},
		{file.Unknown, 2 * mib, []file.Block{10, 11, 12, 13}, minWindow},
		{file.Unknown, 10, []file.Block{0, 5}, 9},
		{file.LargeReadRandom, 2 * mib, []file.Block{0, 1, 2, 3, 4, 5, 6, 7}, 0},
		{file.LargeReadSequential, 2 * mib, []file.Block{0}, minWindow},
		{file.SmallRead, 100, []file.Block{0, 50, 7}, 99},
		{file.SmallRead, 2 * mib, []file.Block{0}, 0}, // it has grown since
	} {
		t.Run(test.kind.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b, id := newBacking(t), fileID(0)
				b.seed(id, test.length)
				b.kind = test.kind
				c := b.open(Options{})
				for _, at := range test.reads {
					readSeeded(t, c, id, at, at+1)
				}
				if _, _, ahead := b.takeCalls(); total(ahead) != test.ahead {
					t.Errorf("read ahead %v, want %d blocks", ahead, test.ahead)
				}
			})
		})
	}
}

func TestLongRunOutweighsRandomType(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, id := newBacking(t), fileID(0)
		b.seed(id, provenRun+mib)
		b.kind = file.LargeReadWriteRandom
		c := b.open(Options{})
		for at := file.Block(0); at < provenRun+mib; at += 32 {
			readSeeded(t, c, id, at, at+32)
		}
		if _, requested, ahead := b.takeCalls(); total(requested) != provenRun || total(ahead) != mib {
			t.Errorf("%d blocks were requested and %d read ahead", total(requested), total(ahead))
		}
	})
}

func TestManyStreamsShareASmallCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams, length = 24, 2 * mib
		b := newBacking(t)
		for n := range streams {
			b.seed(fileID(n), length)
		}
		c := b.open(Options{})
		for at := file.Block(0); at < length; at += 8 {
			for n := range streams {
				readSeeded(t, c, fileID(n), at, at+8)
			}
		}
		if _, requested, ahead := b.takeCalls(); total(requested)+total(ahead) > streams*length*21/20 || total(ahead) < streams*length*9/10 {
			t.Errorf("%d blocks were requested and %d read ahead, of %d", total(requested), total(ahead), streams*length)
		}
	})
}

func TestReadErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, id := newBacking(t), fileID(0)
		b.seed(id, 100)
		b.onRead = func(_ file.ID, s file.Span) error {
			if s.Contains(20) {
				return file.ErrCorrupt
			}
			return nil
		}
		c := b.open(Options{})
		for at := range file.Block(20) {
			readSeeded(t, c, id, at, at+1) // although reading ahead fails
		}
		for range 2 {
			expectError(t, c.Read(id, 20, write(id, 0, 1, 0).Blocks, file.Requested), file.ErrCorrupt)
		}
		expectError(t, c.Read(id, -1, nil, file.Requested), file.ErrInvalid)
		expectError(t, c.Read(id, 0, [][]byte{{0}}, file.Requested), file.ErrInvalid)
	})
}

func TestScansSpareWhatIsReused(t *testing.T) {
	hot, large := fileID(0), fileID(1)
	for name, scan := range map[string]func(*testing.T, *backing, *Cache){
		"Stream": func(t *testing.T, _ *backing, c *Cache) {
			for at := file.Block(0); at < 16*mib; at += 8 {
				readSeeded(t, c, large, at, at+8)
			}
		},
		"Scattered": func(t *testing.T, _ *backing, c *Cache) {
			for n := range file.Block(16 * mib) {
				at := n * 77 % (16 * mib)
				readSeeded(t, c, large, at, at+1)
			}
		},
		"Writing": func(t *testing.T, _ *backing, c *Cache) {
			for n := range file.Block(16) {
				apply(t, c, write(large, n*mib, (n+1)*mib, 1))
				synctest.Wait()
			}
		},
		"Files": func(t *testing.T, b *backing, c *Cache) {
			for n := 2; n < 4000; n++ {
				b.seed(fileID(n), 0)
				expectInfo(t, c, fileID(n), file.Info{})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBacking(t)
				b.seed(hot, 2*mib)
				b.seed(large, 16*mib)
				c := b.open(Options{})
				readHot := func() {
					for at := file.Block(0); at < 2*mib; at += 2 {
						readSeeded(t, c, hot, at, at+1)
					}
				}
				readHot()
				readHot()
				scan(t, b, c)
				b.takeCalls()
				readHot()
				if calls, _, _ := b.takeCalls(); calls["Read"]+calls["Stat"] > 0 {
					t.Errorf("calls below after the scan: %v", calls)
				}
			})
		})
	}
}

func TestSlowReadHoldsUpNobodyAndCachesNothingStale(t *testing.T) {
	for name, at := range map[string]file.Block{"Requested": 0, "Ahead": 1} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b, id, disk := newBacking(t), fileID(0), make(chan struct{})
				b.seed(id, 2)
				b.onRead = func(_ file.ID, s file.Span) error {
					if s.Contains(at) {
						<-disk
					}
					return nil
				}
				c := b.open(Options{})
				go stamps(t, c, id, 0, 1)
				synctest.Wait()
				apply(t, c, write(id, at, at+1, 7))
				must(t, b.drain())
				c.mu.Lock()
				c.pages.evict(c.limits.pages)
				c.mu.Unlock()
				close(disk)
				synctest.Wait()
				expectStamps(t, c, id, at, 7)
			})
		})
	}
}

func TestHotAttributes(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	apply(t, b.Store, create(id), setAttr(id, "inode", "value"))
	c := b.open(Options{})
	for n := range 20 {
		for _, key := range []file.Key{"inode", "absent", file.Key(fmt.Sprint("name", n))} {
			if value, err := c.GetAttr(id, key); (err == nil) != (key == "inode") {
				t.Errorf("%s: got %q, %v", key, value, err)
			}
		}
	}
	b.expectCalls(map[string]int{"Stat": 1, "GetAttr": 22})
}

func TestComputedAttributes(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	b.kind = file.SmallRead
	c := b.open(Options{})
	expect := func(key file.Key, want string, calls map[string]int) {
		t.Helper()
		b.takeCalls()
		if got, err := c.GetAttr(id, key); string(got) != want || err != nil {
			t.Errorf("%q: got %q, %v, want %q", key, got, err, want)
		}
		b.expectCalls(calls)
	}
	apply(t, c, create(id))
	expect(file.TypeKey, "unknown", map[string]int{})
	expect(file.DevicesKey, "memory", map[string]int{"WriteBack": 1, "GetAttr": 1})
	expect(file.DevicesKey, "memory", map[string]int{"GetAttr": 1})
	expect(file.TypeKey, "small-read", map[string]int{"Type": 1})
}

// nearBacking has all its data on an SSD.
type nearBacking struct{ *backing }

func (nearBacking) Seeks(file.ID, file.Block) bool { return false }

func TestOnlyShortRequestsAreReadAheadOnAnSSD(t *testing.T) {
	for request, wantAhead := range map[file.Block]bool{32: true, mib: false} {
		synctest.Test(t, func(t *testing.T) {
			b := newBacking(t)
			b.seed(fileID(0), 8*mib)
			c := b.open(Options{Size: 128 << 20})
			c.backing = nearBacking{b}
			for at := file.Block(0); at < 8*mib; at += request {
				readSeeded(t, c, fileID(0), at, at+request)
			}
			if _, _, ahead := b.takeCalls(); len(ahead) > 0 != wantAhead {
				t.Errorf("requests of %d blocks have %v read ahead", request, ahead)
			}
		})
	}
}

func TestAStreamTouchesLittleMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBacking(t)
		b.seed(fileID(0), 48*mib)
		c := b.open(Options{Size: 64 << 20})
		for at := file.Block(0); at < 48*mib; at += 32 {
			readSeeded(t, c, fileID(0), at, at+32)
		}
		synctest.Wait()
		if c.pages.arena.fresh > slot(8*mib) {
			t.Errorf("it has used %d pages", c.pages.arena.fresh)
		}
	})
}
