package pool

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// diskSpeed is the streaming speed of an emulated HDD, in bytes a second.
const diskSpeed = 160e6

// onDisks returns a pool of emulated HDDs, set up as the daemon would.
func onDisks(b *testing.B, raid, layout string, disks int) *model {
	specs := slices.Repeat([]simpool.Spec{{MiB: 1024, Layout: layout, Class: physical.HDD}}, disks)
	return newModel(simpool.New(b, simpool.Config{Emulate: true, Background: true, CacheSize: 256 << 20}, raid, specs...), 0)
}

// timesDisk returns how many times one disk's streaming speed some work reaches.
func timesDisk(blocks file.Block, work func()) float64 {
	start := time.Now()
	work()
	return float64(blocks.Bytes()) / time.Since(start).Seconds() / diskSpeed
}

// readBack streams a file from a cold pool.
func (m *model) readBack(id file.ID, blocks file.Block) float64 {
	m.Reopen()
	buf := file.Split(make([]byte, 1<<20))
	return timesDisk(blocks, func() {
		for at := file.Block(0); at < blocks; at += mib {
			m.Must(m.Store().Read(id, at, buf, file.Requested))
		}
	})
}

func BenchmarkFilesAppendedInTurn(b *testing.B) {
	const size = 48 * mib
	for _, layout := range []string{"extent", "log"} {
		b.Run(layout, func(b *testing.B) {
			for b.Loop() {
				m := onDisks(b, "none", layout, 1)
				for range 8 {
					m.stream(0, "")
				}
				for at := file.Block(0); at < size; at += 16 {
					for _, id := range m.live() {
						m.Must(m.write(id, at, 16))
					}
				}
				var speeds []float64
				for _, id := range m.live() {
					speeds = append(speeds, m.readBack(id, size))
				}
				b.ReportMetric(slices.Min(speeds), "slowest-read/disk")
			}
		})
	}
}

func BenchmarkRandomWrites(b *testing.B) {
	const size, writes = 256 * mib, 65536
	for _, layout := range []string{"extent", "log"} {
		b.Run(layout, func(b *testing.B) {
			for b.Loop() {
				m := onDisks(b, "none", layout, 1)
				id := m.stream(size, "")
				m.Reopen()
				b.ReportMetric(timesDisk(writes, func() {
					for _, at := range m.rand.Perm(size)[:writes] {
						m.Must(m.write(id, file.Block(at), 1))
					}
					m.Must(m.sync(id))
				}), "write/disk")
			}
		})
	}
}

func BenchmarkStreamOnFourDisks(b *testing.B) {
	const size = 1024 * mib
	for _, raid := range []string{"stripe:4", "parity:3+1"} {
		for _, layout := range []string{"extent", "log"} {
			b.Run(raid+"/"+layout, func(b *testing.B) {
				for b.Loop() {
					m := onDisks(b, raid, layout, 4)
					var id file.ID
					b.ReportMetric(timesDisk(size, func() {
						id = m.stream(size, "")
						m.Must(m.sync(id))
					}), "write/disk")
					b.ReportMetric(m.readBack(id, size), "read/disk")
				}
			})
		}
	}
}

func BenchmarkReplace(b *testing.B) {
	const each = 768 * mib // on the disk that goes
	for _, c := range []struct {
		raid        string
		disks, data int
		without     []int
	}{{"mirror", 2, 1, nil}, {"mirror", 2, 1, []int{1}}, {"parity:3+1", 4, 3, nil}, {"parity:3+1", 4, 3, []int{1}}} {
		b.Run(fmt.Sprintf("%s/missing=%v", c.raid, c.without != nil), func(b *testing.B) {
			for b.Loop() {
				m := onDisks(b, c.raid, "extent", c.disks)
				for range 4 {
					m.stream(each/4*file.Block(c.data), "")
				}
				m.Reopen(c.without...)
				spare, err := m.NewDisk(m.Specs[1])
				m.Must(err)
				b.ReportMetric(timesDisk(each, func() { m.Must(m.Pool.Replace(b.Context(), "d1", spare, nil)) }), "copy/disk")
			}
		})
	}
}

func BenchmarkResync(b *testing.B) {
	for _, c := range []struct{ stored, changed file.Block }{{128, 16}, {768, 16}, {768, 128}} {
		b.Run(fmt.Sprintf("stored=%dM/changed=%dM", c.stored, c.changed), func(b *testing.B) {
			for b.Loop() {
				m := onDisks(b, "mirror", "extent", 2)
				id := m.stream(c.stored*mib, "")
				m.Reopen(1)
				for at := range c.changed {
					m.Must(m.write(id, at*mib, mib))
				}
				m.Reopen()
				start := time.Now()
				m.Must(m.Pool.Settle(b.Context()))
				b.ReportMetric(time.Since(start).Seconds(), "seconds")
			}
		})
	}
}

func oneBlock(id file.ID) []file.Change {
	return []file.Change{
		{Kind: file.Resize, File: id, Size: file.BlockSize},
		file.WriteBlocks(id, 0, file.Split(make([]byte, file.BlockSize))),
	}
}

// withFiles returns a cold pool on an emulated SSD. Each file has a name in a
// folder of a thousand and an attribute, and one in sixteen has a block.
func withFiles(b *testing.B, files int) (r *simpool.Rig, last file.ID) {
	r = simpool.New(b, simpool.Config{Emulate: true, Background: true, CacheSize: 64 << 20}, "none", simpool.Spec{MiB: 900, Layout: "extent", Class: physical.SSD})
	var folder file.ID
	for i := range files {
		id, err := r.Store().NewID(logical.MainVolume)
		r.Must(err)
		if i%1000 == 0 {
			folder = id
		}
		op := []file.Change{
			{Kind: file.Create, File: id},
			{Kind: file.SetAttr, File: id, Key: "inode", Value: make([]byte, 32)},
			{Kind: file.SetAttr, File: folder, Key: file.Key(fmt.Sprint("name", i)), Value: make([]byte, 8)},
		}
		if i%16 == 0 {
			op = append(op, oneBlock(id)...)
		}
		r.Must(r.Store().Apply(op))
		last = id
	}
	r.Reopen()
	return r, last
}

// BenchmarkSnapshotOfManyFiles takes snapshots of two pools in turn, each just
// after a small change.
func BenchmarkSnapshotOfManyFiles(b *testing.B) {
	const rounds = 101
	few, ofFew := withFiles(b, 1000)
	many, ofMany := withFiles(b, 1_000_000)
	snapshot := func(r *simpool.Rig, id file.ID) float64 {
		r.Must(r.Store().Apply(oneBlock(id)))
		name, start := fmt.Sprint(len(r.Pool.Snapshots(id.Volume))), time.Now()
		_, err := r.Pool.CreateSnapshot(id.Volume, name)
		r.Must(err)
		return 1000 * time.Since(start).Seconds()
	}
	for b.Loop() {
		var short, long []float64
		for range rounds {
			short, long = append(short, snapshot(few, ofFew)), append(long, snapshot(many, ofMany))
		}
		slices.Sort(short)
		slices.Sort(long)
		b.ReportMetric(short[rounds/2], "ms-few")
		b.ReportMetric(long[rounds/2], "ms-many")
		b.ReportMetric(long[rounds/2]/short[rounds/2], "many/few")
	}
}
