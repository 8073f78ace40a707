package pool

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// inUse returns the blocks of a disk that hold anything but zeros.
func inUse(d *simdev.Disk) []file.Block {
	return slices.DeleteFunc(d.Written(), func(b file.Block) bool { return bytes.Count(d.Peek(b), []byte{0}) == file.BlockSize })
}

// holding returns the block of a disk that has a file's block, or -1.
func (m *model) holding(disk int, id file.ID, b file.Block) file.Block {
	want := make([]byte, file.BlockSize)
	pattern(want, m.files[id].contents()[b], b)
	for _, at := range inUse(m.Disks[disk]) {
		if bytes.Equal(m.Disks[disk].Peek(at), want) {
			return at
		}
	}
	return -1
}

func (m *model) scrub() logical.Scrubbed {
	m.T.Helper()
	done, err := m.Pool.Scrub(m.T.Context(), nil)
	m.Must(err)
	return done
}

func (m *model) lost() []file.ID {
	m.T.Helper()
	ids, err := m.Pool.LostFiles(100)
	m.Must(err)
	return ids
}

func (m *model) health() logical.Health {
	m.T.Helper()
	h, err := m.Pool.Health()
	m.Must(err)
	return h
}

// survives checks that the closed pool is whole without some disks.
func (m *model) survives(without ...int) {
	m.T.Helper()
	m.Must(m.TryOpen(true, without...))
	m.verify()
	m.Close()
}

func TestFlippedBitInEachBlockOfAMirrorHalf(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	for i := range 4 {
		base.stream(file.Block(1+i*5), "")
	}
	base.Must(base.checkpoint())
	base.Must(base.write(base.live()[0], 0, 2))
	base.Must(base.sync(base.live()[0])) // so that the intent log is in use too
	base.Abandon()
	for disk := range base.Disks {
		for _, block := range inUse(base.Disks[disk]) {
			// A header has more to give it away than a checksum; the rest has not.
			for _, length := range []int{40, len(bytes.TrimRight(base.Disks[disk].Peek(block), "\x00"))} {
				t.Run(fmt.Sprintf("disk %d block %d within %d", disk, block, length), func(t *testing.T) {
					m := base.fork(t, uint64(block))
					m.Disks[disk].FlipBit(block, m.rand.IntN(8*length))
					m.Open()
					m.recovered()
					if m.verify(); m.health().Degraded {
						t.Errorf("one bit has cost a device: %+v", m.Pool.Devices()[disk])
					}
					m.scrub()
					m.Check()
					m.survives(1 - disk)
				})
			}
		}
	}
}

func TestReadRepairsTheBadCopy(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	id := m.stream(2*mib, "")
	m.Close()
	m.Disks[0].FlipBit(m.holding(0, id, 300), 12345)
	if len(m.Problems()) != 1 {
		t.Fatal("check does not find the damage")
	}
	m.Open()
	m.verify()
	m.Reopen()
	if d := m.Pool.Devices()[0]; d.ChecksumErrors != 1 || d.State != logical.Online {
		t.Errorf("after a remount, the device is %+v", d)
	}
	m.Check()
	m.survives(1)
}

func TestDamageWithoutRedundancy(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64)...), 0)
	id := m.stream(2*mib, "")
	m.stream(mib, "")
	m.Close()
	m.Disks[0].FlipBit(m.holding(0, id, 300), 7)
	m.Open()
	if n := m.compare(id); n != 1 {
		t.Fatalf("%d blocks give an error, not 1", n)
	}
	m.scrub()
	if !slices.Equal(m.lost(), []file.ID{id}) {
		t.Fatalf("the lost files are %v", m.lost())
	}
	if err := m.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d1"}}}, nil); !errors.Is(err, file.ErrCorrupt) || m.compare(id) != 1 {
		t.Fatalf("moving a damaged file: %v", err)
	}
	m.Must(m.write(id, 300, 1))
	m.Must(m.checkpoint())
	if m.verify(); len(m.lost()) > 0 || m.health().Degraded {
		t.Error("the file is still lost after the bad block was overwritten")
	}
	m.Check()
}

func redundant() []string {
	return []string{"mirror", "mirror:3", "parity:2+1", "parity:3+1", "parity:2+2"}
}

func TestNoiseAllOverADevice(t *testing.T) {
	base := used(t, "mirror", simpool.Mixed(64, 64, 96, 80), redundant()...)
	base.Open()
	base.Must(base.Pool.Settle(t.Context()))
	base.Close()
	for seed := range rounds(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m, disk := base.fork(t, seed), int(seed%4)
			percent, d := []int{100, 30, 3}[seed%3], m.Disks[disk]
			for _, block := range inUse(d) {
				if block >= mib && block < d.Size()-mib && m.rand.IntN(100) < percent {
					d.Poke(block, fmt.Append(nil, m.rand.Uint64()))
				}
			}
			m.Open()
			m.verify()
			m.busy()
			m.scrub()
			if m.health().Degraded || len(m.lost()) > 0 {
				t.Fatalf("after a scrub: %+v, %+v", m.health(), m.Pool.Devices()[disk])
			}
			m.Check()
			m.survives((disk + 1) % 4)
		})
	}
}

func TestLyingDevice(t *testing.T) {
	base := used(t, "mirror", simpool.Mixed(64, 64, 96, 80), redundant()...)
	for seed := range rounds(16) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m, disk := base.fork(t, seed), int(seed%4)
			m.Open()
			m.Disks[disk].SetFaults([]simdev.Faults{
				{Seed: seed, DroppedWrites: 0.2}, {Seed: seed, MisdirectedWrites: 0.2}, {Seed: seed, TornWrites: 0.3}, {Seed: seed, ReadErrors: 0.1},
			}[seed/4%4])
			for range 3 {
				for range 40 {
					id := m.live()[m.rand.IntN(len(m.live()))]
					m.Must(m.apply(file.Change{Kind: file.Write, File: id, Span: m.someSpan()}))
					m.Must(m.sync(id))
				}
				m.Reopen()
				m.verify()
			}
			m.Disks[disk].SetFaults(simdev.Faults{})
			m.Reopen()
			m.scrub()
			if m.health().Degraded {
				t.Fatalf("after a scrub: %+v, %+v", m.health(), m.Pool.Devices()[disk])
			}
			m.Check()
			m.survives((disk + 1) % 4)
		})
	}
}

func TestBrokenDeviceKeepsWhatCanStillBeRead(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(128, 128)...), 0)
	for range 60 {
		m.stream(mib, "")
	}
	m.Close()
	// Both copies of a page are alike. Spoil the pair that has the most checksums.
	d, copies := m.Disks[0], map[string][]file.Block{}
	for _, b := range inUse(d) {
		if page := d.Peek(b); page[0] == 0 && page[1] > 0 && page[2] == 0 && bytes.Count(page, []byte{0}) < 400 && !bytes.Equal(page[:16], page[16:32]) {
			copies[string(page)] = append(copies[string(page)], b)
		}
	}
	for _, pair := range copies {
		if len(pair) == 2 {
			d.Poke(pair[0], nil)
			d.Poke(pair[1], nil)
			break
		}
	}
	m.Open()
	m.scrub()
	lost := m.lost()
	if len(lost) == 0 || len(lost) > 6 || m.Pool.Devices()[0].State != logical.Online {
		t.Fatalf("%d files are lost, and the device is %s", len(lost), m.Pool.Devices()[0].State)
	}
	for _, id := range lost {
		m.compare(id)
		m.Must(m.delete(id))
	}
	m.verify()
	m.Check()
}
