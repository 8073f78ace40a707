package cache

import (
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"loris/file"
	"loris/internal/testrig/memstore"
)

const voidBlocks = 1 << 30

// void is a backing that costs nothing: it forgets what it is given, and holds
// under every ID a file without holes whose blocks it leaves as they are.
type void struct {
	*memstore.Store
	cache    file.Drainer
	draining sync.Mutex
}

func voidFile() file.ID { return file.ID{Volume: 1, Number: 1} }

func openVoid(t testing.TB, options Options) *Cache {
	v := &void{Store: memstore.New()}
	c, err := New(v, options)
	must(t, err)
	t.Cleanup(func() {
		must(t, v.WriteBack())
		must(t, c.Close())
	})
	return c
}

func (v *void) Attach(cache file.Drainer) [][]file.Change {
	v.cache = cache
	return nil
}

func (v *void) WriteBack() error {
	v.draining.Lock()
	defer v.draining.Unlock()
	return v.cache.Drain(func() {}, func([]file.Change) error { return nil })
}

func (*void) Admit([]file.Change, file.Policy, bool) error         { return nil }
func (*void) Reclaim() (bool, error)                               { return false, nil }
func (*void) Read(file.ID, file.Block, [][]byte, file.Cause) error { return nil }
func (*void) GetAttr(file.ID, file.Key) ([]byte, error)            { return nil, file.ErrNoAttr }

func (*void) Stat(file.ID) (file.Info, error) {
	return file.Info{Size: voidBlocks * file.BlockSize, Blocks: voidBlocks}, nil
}

func (*void) NextData(_ file.ID, within file.Span) (file.Span, error) {
	return within.Intersect(span(0, voidBlocks)), nil
}

func BenchmarkBlocks(b *testing.B) {
	stream := func(n int) file.Block { return file.Block(n) * mib % voidBlocks }
	cached := func(int) file.Block { return rand.N[file.Block](64 * mib) }
	anywhere := func(int) file.Block { return rand.N[file.Block](voidBlocks) }
	for _, bench := range []struct {
		name   string
		write  bool
		blocks file.Block
		at     func(n int) file.Block
	}{
		{"StreamWrite", true, mib, stream},
		{"StreamRead", false, mib, stream},
		{"RandomWrite", true, 1, anywhere},
		{"RandomReadHit", false, 1, cached},
		{"RandomReadMiss", false, 1, anywhere},
	} {
		b.Run(bench.name, func(b *testing.B) {
			c, id := openVoid(b, Options{Sessions: func(file.Session) {}}), voidFile()
			op := []file.Change{write(id, 0, bench.blocks, 1)}
			b.SetBytes(bench.blocks.Bytes())
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				op[0] = file.WriteBlocks(id, bench.at(n), op[0].Blocks)
				if bench.write {
					must(b, c.Apply(op))
				} else {
					must(b, c.Read(id, op[0].Span.Start, op[0].Blocks, file.Requested))
				}
			}
		})
	}
}

// BenchmarkStatistics reads cached blocks at random, with and without statistics.
func BenchmarkStatistics(b *testing.B) {
	for name, options := range map[string]Options{"none": {}, "all": {Sessions: func(file.Session) {}, Uses: func([]file.Use) {}}} {
		b.Run(name, func(b *testing.B) {
			c, block := openVoid(b, options), file.Split(make([]byte, file.BlockSize))
			for b.Loop() {
				must(b, c.Read(voidFile(), rand.N[file.Block](64*mib), block, file.Requested))
			}
		})
	}
}

// BenchmarkCreate makes the operation that naming makes for a new file.
func BenchmarkCreate(b *testing.B) {
	c, folder, inode := openVoid(b, Options{Sessions: func(file.Session) {}}), voidFile(), make([]byte, 80)
	op := make([]file.Change, 4)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		id, err := c.NewID(1)
		must(b, err)
		op[0] = create(id)
		op[1] = file.Change{Kind: file.SetAttr, File: id, Key: "inode", Value: inode}
		op[2] = file.Change{Kind: file.SetAttr, File: folder, Key: file.Key(strconv.Itoa(n)), Value: inode[:16]}
		op[3] = file.Change{Kind: file.SetAttr, File: folder, Key: "inode", Value: inode}
		must(b, c.Apply(op))
	}
}
