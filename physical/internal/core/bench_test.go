package core_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"loris/file"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
	"loris/physical/log"
)

// ram is a device that costs no more than a copy.
type ram []byte

func (r ram) Size() file.Block { return file.Block(len(r) / file.BlockSize) }
func (ram) Flush() error       { return nil }
func (ram) Close() error       { return nil }

func (r ram) Read(at file.Block, blocks [][]byte) error {
	for i, block := range blocks {
		copy(block, r[(at+file.Block(i)).Bytes():])
	}
	return nil
}

func (r ram) Write(at file.Block, blocks [][]byte) error {
	for i, block := range blocks {
		copy(r[(at+file.Block(i)).Bytes():], block)
	}
	return nil
}

// bench is a module that is set up at the speed of memory, and measured at a disk's.
type bench struct {
	rig
	ram   ram
	zeros [][]byte
}

// drain is how much the benchmarks write between two checkpoints.
const drain = 32 * mib

func newBench(b testing.TB, layout physical.Layout, size file.Block) *bench {
	r := &bench{ram: make(ram, size.Bytes()), zeros: buffers(drain)}
	clear(r.ram)
	r.t, r.layout, r.options = b, layout, physical.Options{Seeks: true, Memory: 16 << 20}
	r.use(r.ram)
	return r
}

// use opens the module afresh on a device.
func (r *bench) use(dev physical.Device) {
	if r.Module != nil {
		r.checkpoint()
	}
	var err error
	r.Module, err = r.layout.Open(dev, r.root, r.options)
	r.must(err)
}

// onDisk runs work cold on an emulated disk, and returns its share of the speed at
// which that streams, in per cent.
func (r *bench) onDisk(blocks file.Block, work func()) float64 {
	const bytesPerSecond = 160e6
	r.use(device.Emulate(r.ram, physical.HDD))
	defer r.use(r.ram)
	start := time.Now()
	work()
	return 100 * float64(blocks.Bytes()) / time.Since(start).Seconds() / bytesPerSecond
}

func (r *bench) writeFile(id file.ID, blocks file.Block) {
	r.apply(create(id))
	for at := file.Block(0); at < blocks; at += drain {
		r.apply(file.WriteBlocks(id, at, r.zeros[:min(drain, blocks-at)]))
	}
}

func (r *bench) readFile(id file.ID, blocks file.Block) {
	for at := file.Block(0); at < blocks; at += mib {
		r.must(r.Read(id, at, r.zeros[:min(mib, blocks-at)], file.Requested))
	}
}

func eachBenchLayout(b *testing.B, run func(*testing.B, physical.Layout)) {
	for _, layout := range []physical.Layout{extent.Layout{}, log.Layout{}} {
		b.Run(layout.Name(), func(b *testing.B) { run(b, layout) })
	}
}

// BenchmarkAppendInTurn reports the slowest of eight files to read back. Each
// round of appends has a checkpoint of its own.
func BenchmarkAppendInTurn(b *testing.B) {
	const files, length = 8, 64 * mib
	for _, step := range []file.Block{4, 16, mib, 4 * mib} {
		b.Run(fmt.Sprintf("%dK", step*4), func(b *testing.B) {
			for b.Loop() {
				r := newBench(b, extent.Layout{}, 1024*mib)
				for at := file.Block(0); at < length; at += step {
					for n := range files {
						if at == 0 {
							r.apply(create(id(n)))
						}
						r.apply(file.WriteBlocks(id(n), at, r.zeros[:step]))
					}
					r.checkpoint()
				}
				slowest := 100.0
				for n := range files {
					slowest = min(slowest, r.onDisk(length, func() { r.readFile(id(n), length) }))
				}
				b.ReportMetric(slowest, "%stream")
			}
		})
	}
}

// overwriteAtRandom writes single blocks of a file, a drain at a time.
func (r *bench) overwriteAtRandom(rng *rand.Rand, id file.ID, length, blocks, each file.Block) {
	for ; blocks > 0; blocks -= each {
		op := make([]file.Change, 0, each)
		// As a cache does, in the order of the file.
		for at, left := file.Block(0), each; left > 0; at++ {
			if rng.Int64N(int64(length-at)) < int64(left) {
				op, left = append(op, file.WriteBlocks(id, at, r.zeros[:1])), left-1
			}
		}
		_, err := r.Tidy(false)
		r.must(err)
		r.apply(op...)
		r.checkpoint()
	}
}

func BenchmarkRandomWrite(b *testing.B) {
	const length = 256 * mib
	eachBenchLayout(b, func(b *testing.B, layout physical.Layout) {
		for b.Loop() {
			r := newBench(b, layout, 1024*mib)
			r.writeFile(id(0), length)
			rng := rand.New(rand.NewPCG(1, 1))
			b.ReportMetric(r.onDisk(length, func() { r.overwriteAtRandom(rng, id(0), length, length, drain) }), "%stream")
		}
	})
}

func BenchmarkRandomWriteInMemory(b *testing.B) {
	const length = 256 * mib
	eachBenchLayout(b, func(b *testing.B, layout physical.Layout) {
		r := newBench(b, layout, 1024*mib)
		r.options.Seeks = false
		r.use(r.ram)
		r.writeFile(id(0), length)
		rng := rand.New(rand.NewPCG(1, 1))
		b.SetBytes(length.Bytes())
		b.ReportAllocs()
		for b.Loop() {
			r.overwriteAtRandom(rng, id(0), length, length, drain)
		}
	})
}

func BenchmarkSmallFiles(b *testing.B) {
	const files, length = 10_000, 4
	eachBenchLayout(b, func(b *testing.B, layout physical.Layout) {
		for b.Loop() {
			r := newBench(b, layout, 1024*mib)
			b.ReportMetric(r.onDisk(files*length, func() {
				var op []file.Change
				for n := range files {
					op = append(op, create(id(n)), file.WriteBlocks(id(n), 0, r.zeros[:length]))
					if (n+1)%2000 == 0 {
						r.apply(op...)
						r.checkpoint()
						op = nil
					}
				}
			}), "%write")
			b.ReportMetric(r.onDisk(files*length, func() {
				for n := range files {
					r.readFile(id(n), length)
				}
			}), "%read")
		}
	})
}

// age writes ten times the device's size, in files from 4 KiB to 1% of the device,
// and overwrites and deletes some, so that it stays 85% full.
func (r *bench) age(rng *rand.Rand) {
	size := r.Usage().Size
	var live []file.Change // a file, and its span
	for n, written := 100, file.Block(0); written < 10*size; {
		for r.Usage().Used > size*85/100 {
			i := rng.IntN(len(live))
			r.apply(remove(live[i].File))
			live[i], live = live[len(live)-1], live[:len(live)-1]
		}
		c := file.Change{Span: span(0, 1+file.Block(rng.Int64N(int64(size/100)))>>rng.IntN(10))}
		if len(live) > 0 && rng.IntN(3) == 0 {
			old := live[rng.IntN(len(live))]
			start := file.Block(rng.Int64N(int64(old.Span.End)))
			c.File, c.Span = old.File, span(start, min(old.Span.End, start+c.Span.End))
		} else {
			c.File, n = id(n), n+1
			live = append(live, c)
			r.apply(create(c.File))
		}
		r.apply(file.WriteBlocks(c.File, c.Span.Start, r.zeros[:c.Span.Len()]))
		written += c.Span.Len()
		if r.Usage().Waiting > size/50 {
			r.checkpoint()
			_, err := r.Tidy(false)
			r.must(err)
		}
	}
}

// BenchmarkAged reports the speeds of a new file of 5% of an aged and tidied
// device, as shares of those on a fresh one.
func BenchmarkAged(b *testing.B) {
	const size = 1024 * mib
	eachBenchLayout(b, func(b *testing.B, layout physical.Layout) {
		for b.Loop() {
			r := newBench(b, layout, size)
			measure := func() (write, read float64) {
				write = r.onDisk(size/20, func() { r.writeFile(id(0), size/20); r.checkpoint() })
				read = r.onDisk(size/20, func() { r.readFile(id(0), size/20) })
				r.apply(remove(id(0)))
				return write, read
			}
			freshWrite, freshRead := measure()
			r.age(rand.New(rand.NewPCG(1, 1)))
			r.tidy()
			write, read := measure()
			b.ReportMetric(100*write/freshWrite, "%write")
			b.ReportMetric(100*read/freshRead, "%read")
		}
	})
}

func BenchmarkStreamInMemory(b *testing.B) {
	const length = 128 * mib
	eachBenchLayout(b, func(b *testing.B, layout physical.Layout) {
		r := newBench(b, layout, 512*mib)
		r.writeFile(id(0), length)
		measure := func(name string, work func()) {
			b.Run(name, func(b *testing.B) {
				b.SetBytes(length.Bytes())
				b.ReportAllocs()
				for b.Loop() {
					work()
				}
			})
		}
		measure("write", func() { r.apply(remove(id(0))); r.writeFile(id(0), length); r.checkpoint() })
		measure("read", func() { r.readFile(id(0), length) })
	})
}
