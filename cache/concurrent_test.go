package cache

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/testrig/memstore"
)

const (
	clients      = 4
	clientBlocks = 3 * mib
)

// TestConcurrentClients has clients change their own files and read everyone's,
// among drains, evictions and a shortage of space. Each client must see what was
// admitted, and each drain must leave below what was admitted before its cut.
func TestConcurrentClients(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("Seed", seed), func(t *testing.T) {
			b, admitted := newBacking(t), memstore.New()
			var admits atomic.Int64
			var atCut *memstore.Store
			b.onAdmit = func(op []file.Change, _ file.Policy, last bool) error {
				if admits.Add(1)%50 == 0 && !last {
					return file.ErrNoSpace
				}
				return admitted.Apply(op)
			}
			b.onCut = func() { atCut = admitted.Copy() }
			b.onApplied = func() {
				for n := range clients {
					compare(t, b.Store, atCut, fileID(n), span(0, 16))
				}
			}
			c := b.open(Options{Sessions: func(file.Session) {}})
			var running sync.WaitGroup
			for n := range clients {
				apply(t, c, create(fileID(n)), write(fileID(n), 0, clientBlocks, 1), resize(fileID(n), clientBlocks*file.BlockSize))
			}
			for n := range clients {
				running.Go(client{rand.New(rand.NewPCG(seed, uint64(n))), b, c, admitted, fileID(n)}.run)
			}
			running.Wait()
			must(t, b.drain())
			for n := range clients {
				compare(t, b.Store, admitted, fileID(n), span(0, clientBlocks))
			}
		})
	}
}

// compare checks a file's description and attributes, and a span of its blocks.
func compare(t testing.TB, got, want file.Store, id file.ID, s file.Span) {
	view := func(store file.Store) string {
		info, err := store.Stat(id)
		if errors.Is(err, file.ErrNotFound) {
			return "missing"
		}
		attrs, _ := store.ListAttrs(id, "", "z", 99)
		value, _ := store.GetAttr(id, "0")
		run, _ := store.NextData(id, s)
		if run.Empty() {
			run.Start = -1
		}
		return fmt.Sprint(info, err, attrs, string(value), run.Start, stamps(t, store, id, s.Start, s.End))
	}
	if g, w := view(got), view(want); g != w {
		t.Errorf("file %v in %v:\n got %s\nwant %s", id, s, g, w)
	}
}

type client struct {
	*rand.Rand
	backing  *backing
	cache    *Cache
	admitted *memstore.Store
	id       file.ID
}

func (c client) span() file.Span {
	start := file.Block(c.IntN(clientBlocks) >> (c.IntN(2) * 5))
	return span(start, min(start+1+file.Block(c.IntN(128)>>c.IntN(7)), clientBlocks))
}

func (c client) run() {
	t := c.backing.t
	for step := 0; step < 400 && !t.Failed(); step++ {
		var err error
		switch s, other := c.span(), fileID(c.IntN(clients)); c.IntN(12) {
		case 0:
			err = c.backing.drain()
		case 1, 2:
			for at := s.Start; at < s.End; at += 4 {
				stamps(t, c.cache, other, at, at+4)
			}
		case 3:
			err = c.cache.Apply([]file.Change{{Kind: file.Touch, File: other}})
		case 4, 5, 6:
			compare(t, c.cache, c.admitted, c.id, s)
		default:
			err = c.cache.Apply(append(c.changes(uint64(step)), c.changes(uint64(step))...))
		}
		if err != nil {
			t.Error(err)
		}
		runtime.Gosched()
	}
}

func (c client) changes(stamp uint64) []file.Change {
	s, key := c.span(), file.Key(fmt.Sprint(c.IntN(10)))
	switch n := c.IntN(100); {
	case n < 2:
		return []file.Change{remove(c.id), create(c.id), resize(c.id, clientBlocks*file.BlockSize)}
	case n < 12:
		return []file.Change{punch(c.id, s.Start, s.End)}
	case n < 22:
		return []file.Change{removeAttr(c.id, key)}
	case n < 42:
		return []file.Change{setAttr(c.id, key, fmt.Sprint(stamp))}
	}
	return []file.Change{write(c.id, s.Start, s.End, stamp)}
}

// Callers order their operations on a file. One that does not must still not
// spoil the block count.
func TestUnorderedOperationsOnOneFile(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	c := b.open(Options{})
	apply(t, c, create(id))
	var running sync.WaitGroup
	for seed := range uint64(clients) {
		running.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				at := file.Block(random.IntN(400))
				if err := c.Apply([]file.Change{write(id, at, at+9, 1), punch(id, at/2, at/2+9)}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
	must(t, b.drain())
	compare(t, c, b.Store, id, span(0, 410))
}
