package plan

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/logical"
	"loris/physical"
	"loris/plugins/internal/value"
)

const images, imageChunks = 1000, 10_000

// farm is a pool of 10 million chunks in images, the first hundredth of each on a full SSD.
type farm struct{ crowd }

func (*farm) Devices() (devices []logical.Device) {
	const all = images * imageChunks * chunk
	for _, d := range []logical.Device{{Class: physical.SSD, Size: all / 90, Free: all / 900}, {Class: physical.HDD, Tier: 1, Size: 2 * all, Free: all}} {
		d.Name, d.State, d.Speeds = logical.DeviceName(d.Class.String()), logical.Online, probe.Nominal(d.Class, "extent")
		devices = append(devices, d)
	}
	return devices
}

func (f *farm) Describe(id file.ID) (logical.File, error) {
	described, err := f.crowd.Describe(id)
	described.Info = file.Info{Size: imageChunks * chunk, Blocks: imageChunks * chunkBlocks}
	return described, err
}

func (*farm) Ranges(_ file.ID, span file.Span, visit func(logical.Range) bool) error {
	const border = imageChunks / 100 * chunkBlocks
	for i, part := range []file.Span{{End: border}, {Start: border, End: imageChunks * chunkBlocks}} {
		held := map[logical.DeviceName]file.Block{[]logical.DeviceName{"ssd", "hdd"}[i]: part.Intersect(span).Len()}
		part = part.Intersect(span)
		if !part.Empty() && !visit(logical.Range{Span: part, Held: held, Whole: true}) {
			break
		}
	}
	return nil
}

// BenchmarkPlacingTenMillionUnits has every unit used, and one in 150 used often. It
// times the rounds that serve them all, and reports the learning apart.
func BenchmarkPlacingTenMillionUnits(b *testing.B) {
	pool := &farm{crowd{files: images, inUse: func(file.Number) bool { return false }}}
	input, rng := inputOf(pool, pool, "value"), rand.New(rand.NewPCG(1, 1))
	config := input.Model.Config()
	config.Fast = pool.Devices()[0].Size
	input.Model.Configure(config)
	input.Eager = true
	began := time.Now()
	for n := range images * imageChunks {
		seeks, at := int64(1), n%imageChunks
		if rng.IntN(150) == 0 {
			seeks = 1000 + rng.Int64N(1000)
		}
		id, reads := file.ID{Number: file.Number(n / imageChunks)}, file.Traffic{Requests: seeks, Bytes: seeks * file.BlockSize, Seeks: seeks}
		input.Model.Note(file.Use{File: id, Start: file.Block(at) * chunkBlocks, Size: imageChunks * chunk, Read: reads}, at < imageChunks/100)
	}
	learning := time.Since(began)
	var promoted int64
	for b.Loop() {
		promoted = 0
		var after *Turn
		for more, scan := true, NewScan(file.ID{}); more; more = after != nil {
			scan.Renew()
			round := input.Round(b.Context(), scan, after)
			round.ConsiderUnits()
			p, err := round.Plan()
			if err != nil {
				b.Fatal(err)
			}
			for _, m := range p.Up {
				promoted += m.Bytes / value.MiB
			}
			after = p.Last
		}
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(learning.Seconds(), "learning-s")
	b.ReportMetric(float64(promoted), "promoted")
	b.ReportMetric(float64(memory.HeapSys)/value.MiB, "peak-heap-MiB")
}
