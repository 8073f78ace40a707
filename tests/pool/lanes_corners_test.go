package pool

import (
	"context"
	"errors"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/physical"
)

// syncByCheckpoint makes a file durable in a way that the intent log cannot serve.
func (m *model) syncByCheckpoint(id file.ID) error {
	return errors.Join(m.apply(file.Change{Kind: file.Reserve, File: id, Span: file.Span{End: 4}}), m.sync(id))
}

// A disk that is being replaced gets all that its replacement does, even if that is an SSD.
func TestADiskKeepsUpWithTheSSDThatReplacesIt(t *testing.T) {
	t.Parallel()
	r := hybrid(t, simpool.Config{CacheSize: 128 << 20})
	m := newModel(r, 1)
	spare, err := r.NewDisk(simpool.Spec{MiB: 128, Layout: "log", Class: physical.SSD})
	r.Must(err)
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.Pool.Replace(interrupted, "d2", spare, nil); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	r.Must(m.sync(m.stream(5*mib, "none", "tier", "d5")))
	r.Abandon()
	r.Check()
	r.Open(5)
	m.verify()
}

// On a full pool, such a write sets nothing aside that would show how many devices it needs.
func TestAWriteToPreallocatedSpaceKeepsItsRedundancy(t *testing.T) {
	t.Parallel()
	r := simpool.New(t, simpool.Config{}, "mirror", twoSSDs(simpool.Mixed(192, 192, 64, 64, 64))...)
	m := newModel(r, 1)
	id := m.stream(0, "parity:4+1")
	var err error
	for at := file.Block(0); err == nil; at += mib {
		err = m.apply(file.Change{Kind: file.Reserve, File: id, Span: file.Span{Start: at, End: at + mib}})
	}
	if !errors.Is(err, file.ErrNoSpace) {
		t.Fatal(err)
	}
	r.Must(m.write(id, 0, 2*mib))
	r.Must(m.sync(id))
	r.Must(r.Pool.WriteBackFast())
	r.Reopen(0)
	m.verify()
}

func TestTheLogIsNotCarriedPastTheEndOfItsVolume(t *testing.T) {
	t.Parallel()
	r := hybrid(t, simpool.Config{})
	m := newModel(r, 1)
	volume, err := r.Pool.CreateVolume("doomed", file.Policy{}, 0)
	r.Must(err)
	late, err := r.Store().NewID(volume.ID)
	r.Must(err)
	r.Must(r.Store().Apply([]file.Change{{Kind: file.Create, File: late}, policy(late, "tier", "hdd")}))
	id := m.stream(1, "")
	r.Must(m.checkpoint())

	// A write gets in while the command drains the cache.
	r.Must(m.write(id, 0, 8))
	releaseSSD, release := r.Disks[0].Hang(), hangDisks(r)
	t.Cleanup(releaseSSD)
	destroyed := inBackground(func() error { return r.Pool.DestroyVolume(volume.ID) })
	for r.Disks[0].Held() == 0 {
		time.Sleep(time.Millisecond)
	}
	r.Must(r.Store().Apply([]file.Change{file.WriteBlocks(late, 0, [][]byte{make([]byte, file.BlockSize)})}))
	releaseSSD()
	wait := stuck(r, func() error { return <-destroyed })
	r.Must(r.Store().Sync(late))

	synced := inBackground(func() error { return m.syncByCheckpoint(id) })
	select {
	case err := <-synced:
		r.Must(err)
	case <-time.After(300 * time.Millisecond): // it may wait for the disks
	}
	r.Power.Cut()
	release()
	_, _ = wait(), <-synced // they have no power
	r.Abandon()
	recoverAll(r, m)
	r.Check()
}

// inBackground starts work. The channel yields its result, and is then closed.
func inBackground(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		defer close(done)
		done <- work()
	}()
	return done
}

// Otherwise a file that some thread is always writing to would never get back to the log.
func TestFsyncReturnsToTheLogThoughWritesOverlapTheCheckpoint(t *testing.T) {
	t.Parallel()
	r := hybrid(t, simpool.Config{CacheSize: 64 << 20})
	m := newModel(r, 1)
	id := m.stream(5*mib, "mirror", "tier", "hdd")
	release := hangDisks(r)
	wait := stuck(r, func() error { return r.Store().Sync(id) })
	r.Must(m.write(id, 7, 1))
	release()
	r.Must(wait())

	release = hangDisks(r)
	unhindered(t, func() error { return errors.Join(m.write(id, 9, 1), m.sync(id)) })
	r.Power.Cut()
	release()
	r.Abandon()
	recoverAll(r, m)
	r.Check()
}

// The log must not hold a write before a checkpoint holds the ones that it left out.
func TestFsyncWaitsForTheFlightWithWhatTheLogLacks(t *testing.T) {
	t.Parallel()
	r := hybrid(t, simpool.Config{CacheSize: 64 << 20})
	slow, fast := newModel(r, 1), newModel(r, 2)
	id, other := slow.stream(5*mib, "mirror", "tier", "hdd"), fast.stream(1, "")
	release := hangDisks(r)
	wait := stuck(r, r.Pool.WriteBack)
	r.Must(slow.write(id, 7, 1))
	unhindered(t, func() error { return fast.syncByCheckpoint(other) })
	synced := inBackground(func() error { return slow.sync(id) })
	select {
	case err := <-synced:
		t.Errorf("fsync returned before the disks had the data: %v", err)
	case <-time.After(100 * time.Millisecond):
	}
	release()
	r.Must(errors.Join(wait(), <-synced))
	r.Abandon()
	recoverAll(r, slow, fast)
}

// The flight never lands, so the rows that it has overwritten never fit their placement again.
func TestReadsEndWhenThePoolStopsDuringAFlight(t *testing.T) {
	t.Parallel()
	r := hybrid(t, simpool.Config{})
	m := newModel(r, 1)
	id := m.stream(mib, "mirror", "tier", "hdd", "compress", "zstd")
	r.Must(m.checkpoint())
	release := hangDisks(r)
	r.Must(m.write(id, 0, mib/2))
	wait := stuck(r, r.Pool.WriteBack)
	r.Must(errors.Join(r.Pool.Offline("d0", true), r.Pool.Offline("d1", true)))
	release()
	if err := wait(); !errors.Is(err, file.ErrIO) {
		t.Fatalf("the flight ended with %v", err)
	}
	unhindered(t, func() error {
		if err := r.Pool.Read(id, mib-1, [][]byte{make([]byte, file.BlockSize)}, file.Internal); !errors.Is(err, file.ErrIO) {
			return errors.Join(errors.New("the read did not report an I/O error"), err)
		}
		return nil
	})
}
