package pool

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
	"loris/physical/extent"
)

// seekTime is what a disk takes to reach a block that does not follow the last.
const seekTime = 8 * time.Millisecond

// modelledRead returns the bytes a second at which the busiest disk lets a cold pool stream a file.
func (m *model) modelledRead(id file.ID) (speed float64) {
	blocks := file.Block(len(m.files[id].contents()))
	m.Reopen()
	cost := func(i int) float64 {
		c := m.Disks[i].Counts()
		return float64(c.Seeks)*seekTime.Seconds() + float64(c.BlocksRead.Bytes())/diskSpeed
	}
	seconds := make([]float64, len(m.Disks))
	for i := range seconds {
		seconds[i] -= cost(i)
	}
	buf := file.Split(make([]byte, 8<<20)) // the cache's longest window
	for at := file.Block(0); at < blocks; at += file.Block(len(buf)) {
		m.Must(m.Pool.Read(id, at, buf, file.Internal))
	}
	for i := range seconds {
		seconds[i] += cost(i)
	}
	return float64(blocks.Bytes()) / slices.Max(seconds)
}

func (m *model) usedSpace() (bytes float64) {
	for _, d := range m.Pool.Devices() {
		bytes += float64(d.Used)
	}
	return bytes
}

func (m *model) rest() {
	m.Must(m.Pool.Settle(m.T.Context()))
	m.Must(m.Pool.Tidy(m.T.Context()))
	m.Must(m.Pool.Settle(m.T.Context()))
}

// BenchmarkAgedImage writes to an image at random, under 200 rolling snapshots of which 24
// exist at a time, or under none. It compares speed and space with those of the new file.
func BenchmarkAgedImage(b *testing.B) {
	const size, rounds, writes = 128 * mib, 200, 200
	for _, c := range []struct {
		raid, layout string
		disks, kept  int
	}{{"mirror", "extent", 2, 24}, {"mirror", "log", 2, 24}, {"parity:3+1", "extent", 4, 24}, {"mirror", "extent", 2, 0}, {"mirror", "log", 2, 0}} {
		b.Run(fmt.Sprintf("%s/%s/snapshots=%d", c.raid, c.layout, c.kept), func(b *testing.B) {
			for b.Loop() {
				m := newModel(simpool.New(b, simpool.Config{}, c.raid, disks(c.disks, 512, c.layout)...), 0)
				id := m.stream(size, "")
				m.rest()
				fresh, space := m.modelledRead(id), m.usedSpace()
				destroy := func(but int) {
					for all := m.Pool.Snapshots(id.Volume); len(all) > but; all = all[1:] {
						m.Must(m.Pool.DestroySnapshot(all[0].ID))
					}
					m.Must(m.Pool.Settle(b.Context()))
				}
				for round := range rounds {
					_, err := m.Pool.CreateSnapshot(id.Volume, fmt.Sprint(round))
					m.Must(err)
					destroy(c.kept)
					for range writes {
						m.Must(m.write(id, file.Block(m.rand.IntN(size)), 1))
					}
				}
				b.ReportMetric(m.modelledRead(id)/fresh, "aged/fresh")
				held := m.usedSpace()
				m.rest()
				b.ReportMetric(m.modelledRead(id)/fresh, "streamed/fresh")
				b.ReportMetric(m.usedSpace()/held, "streamed-space")
				destroy(0)
				m.rest()
				b.ReportMetric(m.modelledRead(id)/fresh, "merged/fresh")
				b.ReportMetric(m.usedSpace()/space, "merged-space")
				m.verify()
			}
		})
	}
}

// thinDisk stores no blocks of zeros, so it can hold a huge file of those in little memory.
type thinDisk struct {
	size   file.Block
	mu     sync.Mutex
	blocks map[file.Block][]byte
	reads  int
}

func (d *thinDisk) Size() file.Block { return d.size }
func (*thinDisk) Flush() error       { return nil }
func (*thinDisk) Close() error       { return nil }

func (d *thinDisk) Read(at file.Block, blocks [][]byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reads++
	for i, block := range blocks {
		clear(block[copy(block, d.blocks[at+file.Block(i)]):])
	}
	return nil
}

func (d *thinDisk) Write(at file.Block, blocks [][]byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	zeros := make([]byte, file.BlockSize)
	for i, block := range blocks {
		delete(d.blocks, at+file.Block(i))
		if !bytes.Equal(block, zeros[:len(block)]) {
			d.blocks[at+file.Block(i)] = bytes.Clone(block)
		}
	}
	return nil
}

// hugeFile returns a pool of one disk that holds the metadata too, with a file of zeros.
func hugeFile(b *testing.B, blocks file.Block) (*thinDisk, *logical.Pool, file.ID) {
	disk := &thinDisk{size: blocks + blocks/8, blocks: map[file.Block][]byte{}}
	label := physical.Label{Pool: physical.PoolID(uuid.New()), Device: physical.DeviceID(uuid.New()), PoolName: "tank", Layout: "extent"}
	member, err := physical.Format(disk, label, []physical.Layout{extent.Layout{}})
	mustWork(b, err)
	candidate := logical.Candidate{Member: member, Name: "disk", Class: physical.HDD, Speeds: probe.Nominal(physical.HDD, label.Layout)}
	pool, err := logical.Create([]logical.Candidate{candidate}, file.RAID{}, logical.Options{Manual: true})
	mustWork(b, err)
	id, err := pool.NewID(logical.MainVolume)
	mustWork(b, err)
	mustWork(b, pool.Apply([]file.Change{{Kind: file.Create, File: id}}))
	zeros := slices.Repeat([][]byte{make([]byte, file.BlockSize)}, 64*mib)
	for at := file.Block(0); at < blocks; at += 64 * mib {
		mustWork(b, pool.Apply([]file.Change{file.WriteBlocks(id, at, zeros)}))
	}
	mustWork(b, pool.Checkpoint())
	return disk, pool, id
}

func mustWork(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// BenchmarkSeeksInAHugeFile counts a disk's requests for each random read of a block, with
// caches that hold some part of the metadata. Each request is a seek.
func BenchmarkSeeksInAHugeFile(b *testing.B) {
	const size, reads = 24 << 10 * mib, 5000
	disk, pool, id := hugeFile(b, size)
	metadata := pool.Devices()[0].Used - file.Block(size).Bytes()
	mustWork(b, pool.Close())
	for _, times := range []int64{100, 10, 1} {
		b.Run(fmt.Sprintf("tree=%dxcache", times), func(b *testing.B) {
			member, err := physical.Open(disk, []physical.Layout{extent.Layout{}})
			mustWork(b, err)
			// The disk has two copies of each page. Of a small cache, a third holds the module's unchanged pages.
			pool, err := logical.Open([]physical.Member{member}, logical.Options{ReadOnly: true, MetadataCache: 3 * metadata / 2 / times})
			mustWork(b, err)
			block, r := file.Split(make([]byte, file.BlockSize)), rand.New(rand.NewPCG(1, 1))
			read := func(count int) float64 {
				before := disk.reads
				for range count {
					mustWork(b, pool.Read(id, file.Block(r.IntN(size)), block, file.Requested))
				}
				return float64(disk.reads-before) / float64(count)
			}
			read(5 * reads)
			for b.Loop() {
				b.ReportMetric(read(reads), "seeks/read")
			}
			b.ReportMetric(float64(metadata/2)/(1<<20), "MiB-tree")
			mustWork(b, pool.Close())
		})
	}
}

// BenchmarkDeletingAHugeFile finds the longest that a change waits for the writer lock meanwhile.
func BenchmarkDeletingAHugeFile(b *testing.B) {
	for _, gibibytes := range []file.Block{16, 128} {
		b.Run(fmt.Sprint(gibibytes, "GiB"), func(b *testing.B) {
			for b.Loop() {
				_, pool, id := hugeFile(b, gibibytes<<10*mib)
				done := make(chan error, 1)
				go func() {
					err := pool.Apply([]file.Change{{Kind: file.Delete, File: id}})
					if err == nil {
						err = pool.Settle(b.Context())
					}
					done <- err
				}()
				var longest time.Duration
				for ; len(done) == 0; time.Sleep(time.Millisecond) {
					start := time.Now()
					mustWork(b, pool.WriteBack())
					longest = max(longest, time.Since(start))
				}
				mustWork(b, <-done)
				b.ReportMetric(longest.Seconds()*1000, "ms-longest-wait")
				mustWork(b, pool.Close())
			}
		})
	}
}
