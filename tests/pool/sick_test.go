package pool

import (
	"errors"
	"strings"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// sickly returns a pool of equal disks that may hang, with a file that is in no cache.
func sickly(t *testing.T, format physical.FormatVersion, raid string, disks int, timeout string) (*model, file.ID) {
	t.Parallel()
	specs := simpool.Mixed([]int{64, 64, 64, 64}[:disks]...)
	for i := range specs {
		specs[i].Class, specs[i].Layout = physical.HDD, "extent"
	}
	m := newModel(simpool.New(t, simpool.Config{Watched: true, Format: format}, raid, specs...), 0)
	id := m.stream(2*mib, "")
	m.Must(m.Pool.Tune(map[string]string{"timeout": timeout}))
	m.Reopen()
	return m, id
}

func (m *model) hang(disk int) (release func()) {
	release = m.Disks[disk].Hang()
	m.T.Cleanup(release)
	return release
}

func (m *model) await(disk int, what string, holds func(logical.Device) bool) {
	m.T.Helper()
	for start := time.Now(); !holds(m.Pool.Devices()[disk]); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			m.T.Fatalf("disk %d is not %s: %+v", disk, what, m.Pool.Devices()[disk])
		}
	}
}

// dataDisk returns the first disk that holds the first block of a file as it is.
func (m *model) dataDisk(id file.ID) (disk int, at file.Block) {
	want := make([]byte, file.BlockSize)
	pattern(want, m.files[id].contents()[0], 0)
	for disk, d := range m.Disks {
		for _, at := range d.Written() {
			if string(d.Peek(at)) == string(want) {
				return disk, at
			}
		}
	}
	m.T.Fatal("no disk holds the first block")
	return 0, 0
}

func background(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return done
}

func TestAHungDiskIsFaultedAndRejoinsOnceItHasAnswered(t *testing.T) {
	t.Parallel()
	for name, format := range map[string]physical.FormatVersion{"by the tally": physical.Format2, "by a scan": physical.Format1} {
		t.Run(name, func(t *testing.T) {
			m, id := sickly(t, format, "parity:2+1", 3, "1s")
			m.verify()
			release := m.hang(0) // which holds metadata
			m.Must(m.write(id, 100, mib))
			m.Must(m.checkpoint())
			if d := m.Pool.Devices()[0]; d.State != logical.Faulted || d.Abandoned == "" || !d.Stuck {
				t.Fatalf("%+v", d)
			}
			m.Must(m.write(id, 0, 10))
			m.verify()

			release()
			m.await(0, "free of its old requests", func(d logical.Device) bool { return !d.Stuck })
			m.rejoin(0)
			m.Must(m.Pool.Settle(t.Context()))
			m.Reopen(1)
			m.verify()
		})
	}
}

func TestADiskWithAStuckWriteCannotRejoin(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "1s")
	again, err := m.Member(1)
	m.Must(err)
	m.hang(1)
	m.Must(m.write(id, 0, 1))
	m.Must(m.checkpoint())
	if err := m.Pool.Rejoin(again); err == nil || !strings.Contains(err.Error(), "yet to answer") || m.Pool.Devices()[1].State != logical.Faulted {
		t.Errorf("got %v, and %+v", err, m.Pool.Devices()[1])
	}
	m.Close() // which must not wait for it
}

func TestAHungDiskWithTheOnlyCopyIsWaitedFor(t *testing.T) {
	t.Parallel()
	for name, format := range map[string]physical.FormatVersion{"by the tally": physical.Format2, "by a scan": physical.Format1} {
		t.Run(name, func(t *testing.T) {
			m, id := sickly(t, format, "none", 2, "1s")
			disk, _ := m.dataDisk(id)
			m.Must(m.write(id, 0, 1))
			release := m.hang(disk)
			done := background(m.Pool.Checkpoint)
			m.await(disk, "waited for", func(d logical.Device) bool { return d.Needed })
			if err := m.Pool.Offline(simpool.Name(disk), false); !errors.Is(err, logical.ErrNeeded) || !m.Pool.Condition().Degraded {
				t.Errorf("got %v, and %+v", err, m.Pool.Condition())
			}
			release()
			m.Must(m.allDurable(<-done))
			if d := m.Pool.Devices()[disk]; d.State != logical.Online || d.Needed {
				t.Errorf("%+v", d)
			}
			m.verify()
			m.Check()
		})
	}
}

func TestBothHalvesOfAMirrorAreWaitedFor(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "2s")
	m.Must(m.write(id, 0, 1))
	m.Must(m.Pool.WriteBack())
	m.Must(m.write(id, 0, 1))
	first, second := m.hang(0), m.hang(1)
	done := background(m.Pool.Checkpoint)
	for disk := range 2 {
		m.await(disk, "waited for", func(d logical.Device) bool { return d.Needed })
	}
	m.Must(m.Pool.Offline("d1", true))
	first()
	m.Must(m.allDurable(<-done))
	second()
	m.verify()
}

func TestClosingWaitsForNoDiskBeyondTheTimeout(t *testing.T) {
	m, id := sickly(t, 0, "none", 2, "1s")
	disk, _ := m.dataDisk(id)
	m.Must(m.write(id, 0, 1))
	release := m.hang(disk)
	_ = m.Pool.Close() // the write may be lost, or go to the other disk
	m.Abandon()
	release()
	m.Open()
	m.recovered()
	m.verify()
}

func TestOfflineFreesAStuckCheckpoint(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "1h")
	m.Must(m.write(id, 0, mib))
	m.hang(0)
	done := background(m.Pool.Checkpoint)
	m.await(0, "late", func(d logical.Device) bool { return d.Waiting > 0 })
	m.Must(m.Pool.Offline("d0", false))
	m.Must(m.allDurable(<-done))
	if err := m.Pool.Offline("d1", false); !errors.Is(err, logical.ErrNeeded) {
		t.Errorf("the last copy: %v", err)
	}
	m.verify()
}

func TestReadsGoAroundAHungDisk(t *testing.T) {
	t.Parallel()
	for raid, disks := range map[string]int{"mirror": 2, "parity:2+1": 3} {
		t.Run(raid, func(t *testing.T) {
			m, id := sickly(t, 0, raid, disks, "1h")
			disk, _ := m.dataDisk(id)
			m.hang(disk)
			m.verify()
			if d := m.Pool.Devices()[disk]; d.State != logical.Online || d.ReadErrors > 0 {
				t.Errorf("%+v", d)
			}
			m.Must(m.Pool.Offline(simpool.Name(disk), false))
		})
	}
}

func TestReadsAndAReplacementAvoidASlowDisk(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "1h")
	m.Disks[0].Crawl(400 * time.Millisecond)
	m.await(0, "slow", func(d logical.Device) bool {
		m.Must(m.Pool.Read(id, 0, file.Split(make([]byte, file.BlockSize)), 0))
		return d.Slow
	})
	m.Disks[0].Crawl(0)
	before := m.Disks[0].Counts().BlocksRead
	m.verify()
	spare, err := m.NewDisk(m.Specs[0])
	m.Must(err)
	m.Must(m.Pool.Replace(t.Context(), "d0", spare, nil))
	if read := m.Disks[0].Counts().BlocksRead - before; read >= mib {
		t.Errorf("%d blocks were read from the slow disk", read)
	}
	m.verify()
}

func TestAnIdleDiskThatIsPulledIsNoticedWithoutARequest(t *testing.T) {
	m, _ := sickly(t, 0, "mirror", 2, "1h")
	m.Disks[1].Pull(true)
	before := m.Disks[0].Counts()
	m.Pool.NoticeAbsences()
	if d := m.Pool.Devices(); d[0].State != logical.Online || d[1].State != logical.Faulted || m.Disks[0].Counts() != before {
		t.Errorf("%+v", d)
	}
	m.verify()
}

// scratch makes some blocks of a disk unreadable.
func (m *model) scratch(disk int, from, blocks file.Block) {
	var bad []file.Block
	for b := range blocks {
		bad = append(bad, from+b)
	}
	m.Disks[disk].SetFaults(simdev.Faults{Unreadable: bad})
}

func TestAFailedReadAsksElsewhereBeforeItIsRetried(t *testing.T) {
	t.Parallel()
	for raid, disks := range map[string]int{"mirror": 2, "parity:2+1": 3} {
		t.Run(raid, func(t *testing.T) {
			m, id := sickly(t, 0, raid, disks, "1h")
			disk, at := m.dataDisk(id)
			m.scratch(disk, at, 128)
			before := m.Disks[disk].Counts().Reads
			m.Must(m.Pool.Read(id, 0, file.Split(make([]byte, 1<<20)), 0))
			if reads := m.Disks[disk].Counts().Reads - before; reads > 12 {
				t.Errorf("the bad disk got %d reads", reads)
			}
			m.verify()
			m.Check() // the scratch has been rewritten
		})
	}
}

func TestScratchesOnEveryCopyAreReadBlockByBlock(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "1h")
	for disk := range 2 {
		m.scratch(disk, m.holding(disk, id, file.Block(10+20*disk)), 5)
	}
	m.Must(m.Pool.Read(id, 0, file.Split(make([]byte, 1<<20)), 0))
	m.verify()
	m.scrub()
	m.Check()
}

func TestABadSectorIsRepairedThoughNobodyWaitedForIt(t *testing.T) {
	m, id := sickly(t, 0, "mirror", 2, "1h")
	block := file.Split(make([]byte, file.BlockSize))
	m.Must(m.Pool.Read(id, 1, block, 0)) // for the pages on the way
	m.scratch(0, m.holding(0, id, 0), 1)
	release := m.hang(0)
	m.await(0, "late", func(d logical.Device) bool {
		m.Must(m.Pool.Read(id, 0, block, 0))
		return d.Waiting > 0
	})
	release()
	m.await(0, "blamed", func(d logical.Device) bool { return d.ReadErrors > 0 })
	m.Check()
}
