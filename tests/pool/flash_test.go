package pool

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// withFlash returns a pool with some SSDs of 64 MiB, and four disks.
func withFlash(t testing.TB, config simpool.Config, raid string, ssds int) *simpool.Rig {
	config.Flash = true
	specs := slices.Repeat([]simpool.Spec{{MiB: 64, Layout: "extent", Class: physical.SSD}}, ssds)
	return simpool.New(t, config, raid, append(specs, slices.Repeat([]simpool.Spec{{MiB: 128, Layout: "extent", Class: physical.HDD}}, 4)...)...)
}

func disksOf(r *simpool.Rig) (disks []logical.DeviceName) {
	for _, d := range r.Pool.Devices() {
		if d.Class == physical.HDD {
			disks = append(disks, d.Name)
		}
	}
	return disks
}

// onTheDisks makes a file that lies on the disks, although it is not pinned to them.
func (m *model) onTheDisks(blocks file.Block) file.ID {
	id := m.stream(blocks, "")
	m.Must(m.Pool.Move(m.T.Context(), []logical.Move{{File: id, To: disksOf(m.Rig)}}, nil))
	m.Must(m.checkpoint())
	return id
}

// request reads from the pool itself, as a program's read that missed the cache would.
func request(r *simpool.Rig, id file.ID, at, blocks file.Block) error {
	return r.Pool.Read(id, at, file.Split(make([]byte, blocks.Bytes())), file.Requested)
}

// heat reads each of some mebibytes at a few places, and lets the pool make its copies.
func (m *model) heat(id file.ID, from, to file.Block, times int) {
	m.T.Helper()
	for at := from; at < to; at++ {
		for i := range file.Block(times) {
			m.Must(request(m.Rig, id, at*mib+(7+i*50)%250, 2))
		}
		m.Must(m.Pool.Settle(m.T.Context()))
	}
}

func (m *model) diskCounts() (sum simdev.Counts) {
	for i, disk := range m.Disks {
		if c := disk.Counts(); m.Specs[i].Class == physical.HDD {
			sum.Reads, sum.Writes = sum.Reads+c.Reads, sum.Writes+c.Writes
		}
	}
	return sum
}

func cachedBytes(r *simpool.Rig) (bytes int64) {
	for _, d := range r.Pool.Devices() {
		bytes += d.Cached
	}
	return bytes
}

func (m *model) onFlash(id file.ID, from, to file.Block) (blocks file.Block) {
	m.Must(m.Pool.Ranges(id, file.Span{Start: from * mib, End: to * mib}, func(r logical.Range) bool {
		blocks += r.OnFlash
		return true
	}))
	return blocks
}

func TestHotDataIsReadFromFlashUnderEveryPolicy(t *testing.T) {
	for _, raid := range []string{"none", "mirror", "mirror:3", "stripe:2", "parity:3+1", "parity:2+2"} {
		t.Run(raid, func(t *testing.T) {
			t.Parallel()
			m := newModel(withFlash(t, simpool.Config{}, raid, 1), 0)
			id := m.onTheDisks(6 * mib)
			free, used := m.free(), m.used()
			m.heat(id, 0, 6, 1)
			if cachedBytes(m.Rig) != 0 {
				t.Error("one read has earned a copy")
			}
			m.heat(id, 0, 6, 2)
			if lost, grown := free-m.free(), m.used()-used; max(lost, -lost, grown, -grown) > 128<<10 || m.health().Degraded {
				t.Errorf("the copies take %d bytes of the free space, and add %d to the used", lost, grown)
			}
			m.Check()
			m.Open()
			m.verify() // which may read the disks' labels and the like
			before := m.diskCounts()
			m.Must(request(m.Rig, id, 0, 6*mib))
			if after := m.diskCounts(); after != before {
				t.Errorf("after a remount, the disks' requests went from %+v to %+v", before, after)
			}
		})
	}
}

func TestAScanEarnsNoCopy(t *testing.T) {
	m := newModel(withFlash(t, simpool.Config{}, "parity:3+1", 1), 0)
	id := m.onTheDisks(4 * mib)
	for _, size := range []file.Block{1, 32, mib} {
		m.Reopen()
		for at := file.Block(0); at < 4*mib; at += size {
			m.Must(request(m.Rig, id, at, size))
		}
		m.Must(m.Pool.Settle(t.Context()))
		if cachedBytes(m.Rig) != 0 {
			t.Errorf("a scan in reads of %d blocks has earned %d bytes of copies", size, cachedBytes(m.Rig))
		}
	}
}

func TestANewHotSetDisplacesTheOld(t *testing.T) {
	m := newModel(withFlash(t, simpool.Config{}, "parity:3+1", 1), 0)
	id := m.onTheDisks(110 * mib)
	m.heat(id, 0, 70, 2)
	if have := cachedBytes(m.Rig) >> 20; have < 35 || have > 60 {
		t.Errorf("an SSD of 64 MiB has %d MiB of copies", have)
	}
	m.heat(id, 80, 110, 12)
	if have := m.onFlash(id, 80, 110) / mib; have < 28 {
		t.Errorf("%d of 30 newly hot mebibytes are on flash", have)
	}
	m.verify()
	m.Check()
}

func TestCopiesGiveWayToData(t *testing.T) {
	fill := func(hot bool) (blocks file.Block) {
		m := newModel(withFlash(t, simpool.Config{}, "none", 1), 0)
		if id := m.onTheDisks(40 * mib); hot {
			m.heat(id, 0, 40, 3)
		}
		id, err := m.create("")
		for ; err == nil; blocks += mib {
			err = m.write(id, blocks, mib)
		}
		if !errors.Is(err, file.ErrNoSpace) {
			t.Fatal(err)
		}
		m.Check()
		return blocks
	}
	if without, with := fill(false), fill(true); with < without-mib {
		t.Errorf("%d blocks fit beside cached copies, and %d without them", with, without)
	}
}

func TestLosingEveryCopyLosesNothing(t *testing.T) {
	for name, lose := range map[string]func(m *model){
		"away":    func(m *model) { m.Reopen(0) },
		"removed": func(m *model) { m.Must(m.Pool.Remove(m.T.Context(), "d0", false, nil)) },
		"dead":    func(m *model) { m.Disks[0].SetFaults(simdev.Faults{Dead: true}) },
		"flipped": func(m *model) {
			want := make([]byte, file.BlockSize)
			for _, id := range m.live() {
				pattern(want, m.files[id].contents()[9], 9)
				for _, at := range m.Disks[0].Written() {
					if string(m.Disks[0].Peek(at)) == string(want) {
						m.Disks[0].FlipBit(at, 3)
					}
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newModel(withFlash(t, simpool.Config{}, "parity:3+1", 1), 0)
			id := m.onTheDisks(mib)
			m.heat(id, 0, 1, 3)
			m.Reopen()
			if cachedBytes(m.Rig) != 1<<20 {
				t.Fatal("there is no copy to lose")
			}
			lose(m)
			m.verify()
			m.Must(m.write(id, 20, 40))
			m.Must(m.Pool.Settle(t.Context()))
			if lost := m.lost(); len(lost) > 0 || name == "flipped" && cachedBytes(m.Rig) > 0 {
				t.Errorf("lost are %v, and %d bytes are cached", lost, cachedBytes(m.Rig))
			}
			m.Disks[0].SetFaults(simdev.Faults{})
			m.Reopen()
			m.verify()
			m.Must(m.Pool.Settle(t.Context()))
			m.Check()
		})
	}
}

func TestSmallWritesLandAsCopiesAndAreFolded(t *testing.T) {
	for _, c := range []struct {
		raid string
		ssds int
	}{{"parity:3+1", 1}, {"parity:3+1", 2}, {"parity:2+2", 1}, {"mirror", 2}} {
		t.Run(fmt.Sprint(c.raid, " ", c.ssds), func(t *testing.T) {
			t.Parallel()
			m := newModel(withFlash(t, simpool.Config{}, c.raid, c.ssds), 0)
			id := m.onTheDisks(4 * mib)
			m.heat(id, 0, 2, 3)
			used, before := m.used(), m.diskCounts()
			for i := range file.Block(12) {
				m.Must(m.write(id, i*83, 16))
				m.Must(m.checkpoint())
			}
			if after := m.diskCounts(); after.Reads > before.Reads || c.ssds == 2 && after.Writes > before.Writes {
				t.Errorf("the disks' requests went from %+v to %+v", before, after)
			}
			m.Must(m.Pool.Settle(t.Context()))
			if m.diskCounts().Reads > before.Reads {
				t.Error("a job has read the disks")
			}
			for lost := range m.Disks {
				m.Reopen(lost)
				m.verify()
			}
			m.Reopen()
			m.Must(m.Pool.Settle(t.Context()))
			m.Must(m.Pool.Tidy(t.Context()))
			m.Must(m.Pool.Ranges(id, file.Whole(), func(r logical.Range) bool {
				if r.Held["d0"] > 0 {
					t.Errorf("%+v has not been folded", r)
				}
				return true
			}))
			if grown := m.used() - used; grown > 128<<10 || m.onFlash(id, 0, 2) != 2*mib {
				t.Errorf("after folding, %d more bytes are used, and %d blocks are on flash", grown, m.onFlash(id, 0, 2))
			}
			m.verify()
			m.Check()
		})
	}
}

func TestAStreamWithParityGoesStraightToTheDisks(t *testing.T) {
	m := newModel(withFlash(t, simpool.Config{}, "parity:3+1", 1), 0)
	film, note := m.stream(3*mib, ""), m.stream(2, "")
	m.Must(m.checkpoint())
	if film, note := m.onFlash(film, 0, 3), m.onFlash(note, 0, 1); film != 0 || note != 2 {
		t.Errorf("the SSD has %d blocks of the stream, and %d of the small file", film, note)
	}
}

// browse reads a few places of every file, as programs would, and overwrites some.
func (w *world) browse() (err error) {
	err = w.Pool.WriteBack()
	for name := range w.eras {
		for n, s := range w.now(name).files {
			for range min(len(s.blocks), 4) {
				at := file.Block(w.rand.IntN(len(s.blocks)))
				err = errors.Join(err, request(w.Rig, w.file(name, n), at, 1))
				if err == nil && w.rand.IntN(3) == 0 {
					err = w.write(name, n, at, 1+file.Block(w.rand.IntN(3)))
				}
			}
		}
	}
	return errors.Join(err, w.Pool.Settle(w.T.Context()))
}

// Random work with snapshots, clones and compression, beside cached copies, landing and folding.
func TestPowerCutsWithFlash(t *testing.T) {
	for seed := range rounds(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			config := pickConfig(seed)
			if seed%4 == 3 {
				config.Limits = limits.Tiny()
			}
			raids := []string{"mirror", "parity:2+1", "parity:3+1"}
			w := newWorld(withFlash(t, config, raids[seed%3], 1+int(seed/2%2)), seed)
			hot := w.stream("main", 2)
			w.Must(w.Pool.Move(t.Context(), []logical.Move{{File: w.file("main", hot), To: disksOf(w.Rig)}}, nil))
			w.stream("main", 44, "tier", "ssd", "raid", "mirror") // so that much of the rest spills to the disks
			if seed%5 == 4 {
				w.stream("main", file.BlocksFor(w.room())/mib-20)
			}
			var cached int64
			for round := range 4 {
				for step := range 6 {
					if step == 3 {
						w.Power.CutAfter(w.rand.IntN(400))
					}
					w.run(12, raids...)
					err := w.browse()
					if err == nil && w.rand.IntN(4) == 0 {
						err = w.Pool.Tidy(t.Context())
					}
					if !w.Power.Off() && !errors.Is(err, file.ErrNoSpace) && !errors.Is(err, file.ErrQuota) {
						w.Must(err)
					}
					cached += cachedBytes(w.Rig)
				}
				w.Abandon()
				w.Check()
				if round == 2 {
					w.Open(len(w.Disks) - 1 - w.rand.IntN(3))
					w.recovered()
					_ = w.browse() // which may lack devices
					w.verify()
					w.Close()
				}
				w.Open()
				w.recovered()
				w.settle()
			}
			w.empty()
			if cachedBytes(w.Rig) != 0 || cached == 0 {
				t.Errorf("the emptied pool has %d bytes of copies, and had %d", cachedBytes(w.Rig), cached)
			}
			w.Check()
		})
	}
}

func (w *world) room() int64 {
	s, err := w.Store().Space(logical.MainVolume, file.Policy{})
	w.Must(err)
	return s.Free
}
