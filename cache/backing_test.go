package cache

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"runtime"
	"slices"
	"sync"
	"testing"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/internal/testrig/memstore"
)

// backing is a pool in memory that counts its calls. It applies a drain one
// change at a time, so that readers meet it half done.
type backing struct {
	*memstore.Store
	t     testing.TB
	log   [][]file.Change
	cache file.Drainer

	// Hooks, which a test sets while the cache is at rest.
	onAdmit     func(op []file.Change, policy file.Policy, last bool) error
	onCut       func()
	onApply     func([]file.Change) error
	onApplied   func()
	onRead      func(file.ID, file.Span) error // after the blocks are filled
	onWriteBack func() error
	onReclaim   func() (bool, error)
	onClone     func() error // before its drain

	draining sync.Mutex

	mu       sync.Mutex
	calls    map[string]int
	reads    [2][]file.Span // by cause
	kind     file.Type
	saved    file.Block // of every file
	reserved map[file.ID]map[file.Block]bool
}

func newBacking(t testing.TB) *backing {
	return &backing{Store: memstore.New(), t: t, calls: map[string]int{}, reserved: map[file.ID]map[file.Block]bool{}}
}

// open returns a cache over b, which is closed with the test.
func (b *backing) open(options Options) *Cache {
	options.Size = cmp.Or(options.Size, minSize)
	c, err := New(b, options)
	must(b.t, err)
	b.t.Cleanup(func() {
		checkBooks(b.t, c)
		_ = c.Close() // most tests leave changes behind
	})
	return c
}

func (b *backing) count(call string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls[call]++
}

// takeCalls returns the calls since it was last asked.
func (b *backing) takeCalls() (calls map[string]int, requested, internal []file.Span) {
	b.mu.Lock()
	defer b.mu.Unlock()
	calls, requested, internal = b.calls, b.reads[file.Requested], b.reads[file.Internal]
	b.calls, b.reads = map[string]int{}, [2][]file.Span{}
	return calls, requested, internal
}

func (b *backing) expectCalls(want map[string]int) {
	b.t.Helper()
	if got, _, _ := b.takeCalls(); !maps.Equal(got, want) {
		b.t.Errorf("calls below: got %v, want %v", got, want)
	}
}

func (b *backing) Attach(cache file.Drainer) [][]file.Change {
	b.cache = cache
	return b.log
}

func (b *backing) Admit(op []file.Change, policy file.Policy, last bool) error {
	if b.onAdmit != nil {
		return b.onAdmit(op, policy, last)
	}
	return nil
}

func (b *backing) WriteBack() error {
	b.count("WriteBack")
	if b.onWriteBack != nil {
		if err := b.onWriteBack(); err != nil {
			return err
		}
	}
	return b.drain()
}

func (b *backing) Reclaim() (bool, error) {
	b.count("Reclaim")
	if err := b.drain(); err != nil || b.onReclaim == nil {
		return false, err
	}
	return b.onReclaim()
}

func (b *backing) Clone(c file.Clone, op []file.Change) error {
	if b.onClone != nil {
		if err := b.onClone(); err != nil {
			return err
		}
	}
	if err := b.drain(); err != nil {
		return err
	}
	runtime.Gosched()
	return b.Store.Clone(c, op)
}

func (b *backing) drain() error {
	b.draining.Lock()
	defer b.draining.Unlock()
	return b.cache.Drain(func() {
		if b.onCut != nil {
			b.onCut()
		}
	}, b.applyDrain)
}

func (b *backing) applyDrain(changes []file.Change) error {
	checkOrder(b.t, changes)
	if b.onApply != nil {
		if err := b.onApply(changes); err != nil {
			return err
		}
	}
	for i, change := range changes {
		if err := b.Apply(changes[i : i+1]); err != nil {
			b.t.Errorf("change %d of a drain: %v", i, err)
		}
		b.trackReserved(change)
		runtime.Gosched()
	}
	if b.onApplied != nil {
		b.onApplied()
	}
	return nil
}

// checkOrder checks that changes are a net effect, in the promised order.
func checkOrder(t testing.TB, changes []file.Change) {
	rank := map[file.Kind]int{
		file.Delete: 1, file.Create: 2, file.Punch: 3, file.Reserve: 4, file.Write: 5, file.Resize: 6, file.SetAttr: 7, file.RemoveAttr: 7,
	}
	for i := 1; i < len(changes); i++ {
		x, y := changes[i-1], changes[i]
		if cmp.Or(x.File.Compare(y.File), cmp.Compare(rank[x.Kind], rank[y.Kind]), cmp.Compare(x.Key, y.Key), cmp.Compare(x.Span.End, y.Span.Start)) >= 0 {
			t.Errorf("a drain has kind %d on %v %v %q before kind %d on %v %v %q", x.Kind, x.File, x.Span, x.Key, y.Kind, y.File, y.Span, y.Key)
		}
	}
}

func (b *backing) trackReserved(change file.Change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch id := change.File; change.Kind {
	case file.Delete:
		delete(b.reserved, id)
	case file.Write, file.Punch:
		maps.DeleteFunc(b.reserved[id], func(at file.Block, _ bool) bool { return change.Span.Contains(at) })
	case file.Reserve:
		if b.reserved[id] == nil {
			b.reserved[id] = map[file.Block]bool{}
		}
		for at := change.Span.Start; at < change.Span.End; at++ {
			if run, _ := b.Store.NextData(id, span(at, at+1)); run.Empty() {
				b.reserved[id][at] = true
			}
		}
	}
}

func (b *backing) Stat(id file.ID) (file.Info, error) {
	b.count("Stat")
	info, err := b.Store.Stat(id)
	b.mu.Lock()
	defer b.mu.Unlock()
	info.Reserved, info.Saved = file.Block(len(b.reserved[id])), b.saved
	return info, err
}

func (b *backing) Read(id file.ID, first file.Block, blocks [][]byte, cause file.Cause) error {
	s := span(first, first+file.Block(len(blocks)))
	b.mu.Lock()
	b.calls["Read"]++
	b.reads[cause] = append(b.reads[cause], s)
	b.mu.Unlock()
	runtime.Gosched()
	err := b.Store.Read(id, first, blocks, cause)
	runtime.Gosched()
	if err == nil && b.onRead != nil {
		err = b.onRead(id, s)
	}
	return err
}

func (b *backing) NextData(id file.ID, within file.Span) (file.Span, error) {
	b.count("NextData")
	return b.Store.NextData(id, within)
}

func (b *backing) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	value, err := b.Store.GetAttr(id, key)
	if key != file.TypeKey {
		b.count("GetAttr")
		runtime.Gosched()
		return value, err
	}
	b.count("Type")
	return []byte(b.kind.String()), err
}

// seed puts a file below, whose blocks bear their own index.
func (b *backing) seed(id file.ID, blocks file.Block) {
	change := write(id, 0, blocks, 0)
	for i, block := range change.Blocks {
		mark(block, uint64(i))
	}
	apply(b.t, b.Store, create(id), change, resize(id, blocks.Bytes()))
}

// checkBooks compares the cache's counts with what they count, unless it is busy.
func checkBooks(t testing.TB, c *Cache) {
	t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.calls > 0 || c.frozen[lane.Fast] != nil {
		return
	}
	inArena, entryBytes, dirty := 0, 0, load{}
	for _, p := range indexed(c) {
		if p.slot != onHeap {
			inArena++
		}
	}
	for _, e := range c.entries.byID {
		entryBytes += entryCost
		for _, a := range e.hot {
			entryBytes += hotAttrCost + a.bytes()
		}
		if (e.pins == 1) != e.dirty() || e.pins > 1 || len(e.fetches) > 0 {
			t.Errorf("file %v has %d pins and %d fetches", e.id, e.pins, len(e.fetches))
		}
	}
	for _, d := range c.open[lane.Fast].deltas {
		dirty.add(d.load())
	}
	c.open[lane.Fast].attrs.Ascend(func(a batchAttr) bool {
		dirty.bytes += attrCost + a.bytes()
		return true
	})
	got := []int{c.pages.arena.free, len(indexed(c)), c.entries.bytes, c.open[lane.Fast].load.pages, c.open[lane.Fast].load.runs, c.open[lane.Fast].load.bytes}
	want := []int{int(c.pages.arena.fresh) - inArena, c.pages.spent.len + c.pages.probation.len + c.pages.protected.len + dirty.pages, entryBytes, dirty.pages, dirty.runs, dirty.bytes}
	if !slices.Equal(got, want) || c.throttle[lane.Fast].staged != (load{}) || c.ahead.fetches+c.ahead.pages != 0 {
		t.Errorf("the books say %v, want %v; staged %v, ahead %v", got, want, c.throttle[lane.Fast].staged, c.ahead)
	}
}

const mib = 1 << 20 / file.BlockSize

func fileID(n int) file.ID { return file.ID{Volume: 1, Number: 1000 + file.Number(n)} }

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func apply(t testing.TB, store file.Store, op ...file.Change) {
	t.Helper()
	must(t, store.Apply(op))
}

func create(id file.ID) file.Change { return file.Change{Kind: file.Create, File: id} }
func remove(id file.ID) file.Change { return file.Change{Kind: file.Delete, File: id} }

func resize(id file.ID, size int64) file.Change {
	return file.Change{Kind: file.Resize, File: id, Size: size}
}

func punch(id file.ID, start, end file.Block) file.Change {
	return file.Change{Kind: file.Punch, File: id, Span: span(start, end)}
}

func reserve(id file.ID, start, end file.Block) file.Change {
	return file.Change{Kind: file.Reserve, File: id, Span: span(start, end)}
}

func setAttr(id file.ID, key file.Key, value string) file.Change {
	return file.Change{Kind: file.SetAttr, File: id, Key: key, Value: []byte(value)}
}

func removeAttr(id file.ID, key file.Key) file.Change {
	return file.Change{Kind: file.RemoveAttr, File: id, Key: key}
}

// mark stamps both ends of a block.
func mark(block []byte, stamp uint64) {
	binary.LittleEndian.PutUint64(block, stamp)
	binary.LittleEndian.PutUint64(block[file.BlockSize-8:], stamp)
}

func write(id file.ID, start, end file.Block, stamp uint64) file.Change {
	blocks := file.Split(make([]byte, (end - start).Bytes()))
	for _, block := range blocks {
		mark(block, stamp)
	}
	return file.WriteBlocks(id, start, blocks)
}

// stamps reads a span, and returns the mark of each block.
func stamps(t testing.TB, store file.Store, id file.ID, start, end file.Block) (marks []uint64) {
	t.Helper()
	blocks := file.Split(bytes.Repeat([]byte{0xa5}, int((end - start).Bytes())))
	if err := store.Read(id, start, blocks, file.Requested); err != nil {
		t.Errorf("reading %v: %v", id, err)
	}
	for _, block := range blocks {
		marks = append(marks, binary.LittleEndian.Uint64(block))
		if !bytes.Equal(block[:8], block[file.BlockSize-8:]) {
			t.Errorf("a block of %v is torn", id)
		}
	}
	return marks
}

func expectStamps(t testing.TB, store file.Store, id file.ID, start file.Block, want ...uint64) {
	t.Helper()
	if got := stamps(t, store, id, start, start+file.Block(len(want))); !slices.Equal(got, want) {
		t.Errorf("file %v from block %d: got %v, want %v", id, start, got, want)
	}
}

func expectInfo(t testing.TB, store file.Store, id file.ID, want file.Info) {
	t.Helper()
	if got, err := store.Stat(id); err != nil || got != want {
		t.Errorf("Stat of %v: got %+v, %v, want %+v", id, got, err, want)
	}
}

func indexed(c *Cache) (pages []*page) {
	for _, p := range c.pages.index {
		for ; p != nil; p = p.next {
			pages = append(pages, p)
		}
	}
	return pages
}
