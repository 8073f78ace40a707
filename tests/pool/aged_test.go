package pool

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/lib/probe"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/log"
)

// streamingRate is the modelled disk's, in bytes a second.
const streamingRate = 160e6

// timedDisk adds up the time that a 7,200 rpm disk which does not reorder would take, as
// emulate=hdd has it. A flush costs it half a turn.
type timedDisk struct {
	physical.Device
	before func(blocks int) // is called before each read, if set

	mu      sync.Mutex
	head    file.Block
	seconds float64
	seeks   int
}

const halfTurn = 4.17e-3

func (d *timedDisk) charge(at file.Block, blocks int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	gap := at - d.head
	reach := 1e-3 + 7e-3*math.Sqrt(math.Abs(float64(gap))/float64(d.Size())) + halfTurn
	if passing := float64(gap.Bytes()) / streamingRate; gap >= 0 && passing < reach {
		reach = passing
	} else {
		d.seeks++
	}
	d.head = at + file.Block(blocks)
	d.seconds += reach + float64(blocks*file.BlockSize)/streamingRate
}

func (d *timedDisk) Read(at file.Block, blocks [][]byte) error {
	if d.before != nil {
		d.before(len(blocks))
	}
	d.charge(at, len(blocks))
	return d.Device.Read(at, blocks)
}

func (d *timedDisk) Write(at file.Block, blocks [][]byte) error {
	d.charge(at, len(blocks))
	return d.Device.Write(at, blocks)
}

func (d *timedDisk) Flush() error {
	d.mu.Lock()
	d.seconds += halfTurn
	d.mu.Unlock()
	return d.Device.Flush()
}

// timedPool is a pool without a cache, whose devices are timed.
type timedPool struct {
	*model
	timed map[int]*timedDisk
}

func (p *timedPool) member(disk int) physical.Member {
	p.timed[disk] = &timedDisk{Device: p.Disks[disk].Open()}
	member, err := physical.Open(p.timed[disk], []physical.Layout{extent.Layout{}, log.Layout{}})
	p.Must(err)
	return member
}

// openTimed opens a copy of a closed pool without some disks, so with nothing cached.
func (m *model) openTimed(t testing.TB, without ...int) *timedPool {
	p := &timedPool{m.fork(t, 1), map[int]*timedDisk{}}
	var members []physical.Member
	for i := range p.Disks {
		if !slices.Contains(without, i) {
			members = append(members, p.member(i))
		}
	}
	var err error
	p.Bare = true
	p.Pool, err = logical.Open(members, logical.Options{Manual: true, Limits: p.Limits})
	p.Must(err)
	return p
}

// shareOfStreaming does some work. It compares the modelled time of the busiest disk with
// what streaming takes for the most data that one disk holds afterwards, of some or of all.
func (p *timedPool) shareOfStreaming(work func(), among ...int) float64 {
	for _, d := range p.timed {
		d.seconds, d.seeks = 0, 0
	}
	work()
	var busiest, fullest float64
	for _, d := range p.Pool.Devices() {
		for i, timed := range p.timed {
			if d.Name != simpool.Name(i) || d.Class != physical.HDD {
				continue
			}
			p.T.Logf("%s: %d MB in %.2f s, with %d seeks", d.Name, d.Used/1e6, timed.seconds, timed.seeks)
			busiest = max(busiest, timed.seconds)
			if len(among) == 0 || slices.Contains(among, i) {
				fullest = max(fullest, float64(d.Used))
			}
		}
	}
	return fullest / streamingRate / busiest
}

func (m *model) scrubSpeed(t testing.TB) float64 {
	p := m.openTimed(t)
	defer p.Close()
	return p.shareOfStreaming(func() { p.scrub() })
}

// replacementSpeed replaces a disk, which is dead or works.
func (m *model) replacementSpeed(t testing.TB, disk int, dead bool) float64 {
	var without []int
	if dead {
		without = append(without, disk)
	}
	p, spec, added := m.openTimed(t, without...), m.Specs[disk], len(m.Disks)
	defer p.Close()
	c, err := p.NewDisk(spec)
	p.Must(err)
	c.Member, c.Speeds = p.member(added), probe.Nominal(spec.Class, spec.Layout)
	share := p.shareOfStreaming(func() { p.Must(p.Pool.Replace(t.Context(), simpool.Name(disk), c, nil)) }, added)
	if h := p.health(); h.Degraded {
		t.Errorf("after the replacement: %+v", h)
	}
	p.verify()
	return share
}

// fullness returns how full the fullest disk is.
func (m *model) fullness() (share float64) {
	m.Must(m.checkpoint())
	for _, d := range m.Pool.Devices() {
		if d.Class == physical.HDD {
			share = max(share, float64(d.Used)/float64(d.Size))
		}
	}
	return share
}

// ager gives a pool the history of a server: files of all sizes come and go, are rewritten in
// whole and in part, lie under snapshots, and move to the SSD and back.
type ager struct {
	*model
	sizes     map[file.ID]file.Block
	snapshots []file.VolumeID
	promoted  []file.ID
	disks     []logical.DeviceName
}

// size returns 4 KiB to 256 KiB for 19 files in 20, and else 256 KiB to 32 MiB.
func (a *ager) size() file.Block {
	if a.rand.IntN(20) > 0 {
		return file.Block(math.Pow(64, a.rand.Float64()))
	}
	return file.Block(64 * math.Pow(128, a.rand.Float64()))
}

func (a *ager) fillTo(share float64) {
	for a.fullness() < share {
		for made := file.Block(0); made < 16*mib; {
			size := a.size()
			a.sizes[a.stream(size, "", "tier", "hdd")] = size
			made += size
		}
	}
}

func (a *ager) day() {
	a.snapshots = append(a.snapshots, a.snapshot())
	if len(a.snapshots) > 2 {
		a.Must(a.Pool.DestroySnapshot(a.snapshots[0]))
		a.snapshots = a.snapshots[1:]
	}
	a.moveAll(a.promoted, a.disks)
	a.promoted = nil
	files, onSSD := a.live(), file.Block(0)
	a.rand.Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
	for i, id := range files[:len(files)/10] {
		size := a.sizes[id]
		switch i % 4 {
		case 0:
			a.Must(a.delete(id))
		case 1:
			for at := file.Block(0); at < size; at += mib {
				a.Must(a.write(id, at, min(mib, size-at)))
			}
		case 2:
			for range 1 + size/mib {
				at := file.Block(a.rand.Int64N(int64(size)))
				a.Must(a.write(id, at, min(size-at, 1+file.Block(a.rand.IntN(16)))))
			}
		case 3:
			if onSSD += size; onSSD < 32*mib {
				a.promoted = append(a.promoted, id)
			}
		}
		if i%50 == 49 {
			a.Must(a.checkpoint())
		}
	}
	a.moveAll(a.promoted, []logical.DeviceName{simpool.Name(0)})
	a.Must(a.Pool.Settle(a.T.Context()))
	a.fillTo(0.78)
	a.Must(a.Pool.Tidy(a.T.Context())) // as in the night
}

func (a *ager) moveAll(ids []file.ID, to []logical.DeviceName) {
	var moves []logical.Move
	for _, id := range ids {
		to := slices.Clone(to)
		a.rand.Shuffle(len(to), func(i, j int) { to[i], to[j] = to[j], to[i] })
		moves = append(moves, logical.Move{File: id, To: to})
	}
	a.Must(a.Pool.Move(a.T.Context(), moves, nil))
}

// agedPool returns a closed pool of an SSD and some disks, which are 80% full. The second disk
// has the log layout.
func agedPool(t testing.TB, raid string, disks, mebibytes, days int) *model {
	specs := []simpool.Spec{{MiB: 256, Layout: "extent", Class: physical.SSD}}
	a := &ager{sizes: map[file.ID]file.Block{}}
	for i := 1; i <= disks; i++ {
		specs = append(specs, simpool.Spec{MiB: mebibytes, Layout: "extent", Class: physical.HDD})
		a.disks = append(a.disks, simpool.Name(i))
	}
	specs[2].Layout = "log"
	a.model = newModel(simpool.New(t, simpool.Config{}, raid, specs...), 1)
	a.fillTo(0.7)
	for range days {
		a.day()
	}
	a.fillTo(0.8)
	t.Logf("%d files", len(a.live()))
	a.Close()
	return a.model
}

// BenchmarkAgedDisks reports shares of the disks' streaming speed, in modelled time.
func BenchmarkAgedDisks(b *testing.B) {
	for _, c := range []struct {
		raid  string
		disks int
	}{{"mirror", 2}, {"mirror", 4}, {"parity:3+1", 4}} {
		b.Run(fmt.Sprintf("%s-on-%d", c.raid, c.disks), func(b *testing.B) {
			m := agedPool(b, c.raid, c.disks, 512, 30)
			report := func(suffix string) {
				b.ReportMetric(100*m.scrubSpeed(b), "scrub%"+suffix)
				b.ReportMetric(100*m.replacementSpeed(b, 1, true), "rebuild%"+suffix)
			}
			report("")
			b.ReportMetric(100*m.replacementSpeed(b, 1, false), "replace%")
			// A window then holds as little of these disks as it would of far larger ones.
			m.Limits = limits.Default()
			m.Limits.SurveyMemory, m.Limits.SweepMemory = m.Limits.SurveyMemory/512, 0
			report("-narrow")
			b.ReportMetric(0, "ns/op")
		})
	}
}
