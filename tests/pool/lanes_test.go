package pool

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// hybrid returns a pool of two SSDs, which hold the metadata, and three disks that can hang.
func hybrid(t testing.TB, config simpool.Config) *simpool.Rig {
	config.Watched = true
	return simpool.New(t, config, "mirror", twoSSDs(simpool.Mixed(192, 192, 192, 192, 192))...)
}

// hangDisks holds all requests to the three disks.
func hangDisks(r *simpool.Rig) (release func()) {
	var releases []func()
	for _, disk := range r.Disks[2:] {
		releases = append(releases, disk.Hang())
	}
	release = func() {
		for _, one := range releases {
			one()
		}
	}
	r.T.Cleanup(release)
	return release
}

// stuck starts work that needs the disks, and returns once one of them holds a request.
func stuck(r *simpool.Rig, work func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for r.Disks[2].Held()+r.Disks[3].Held()+r.Disks[4].Held() == 0 {
		select {
		case err := <-done:
			r.T.Fatalf("the work did not need the disks: %v", err)
		case <-time.After(time.Millisecond):
		}
	}
	return func() error { return <-done }
}

// unhindered ends the test if work waits for the disks, which never answer.
func unhindered(t testing.TB, work func() error) {
	t.Helper()
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		if err != nil {
			t.Fatal(err)
		}
	case <-time.After(20 * time.Second): // which is before the pool would give up on a disk
		t.Fatal("work on the SSDs waits for the disks")
	}
}

// workOnSSDs does what takes the intent log, a checkpoint, and more than the cache holds.
func (m *model) workOnSSDs() error {
	small, smallErr := m.create("")
	large, largeErr := m.create("")
	err := errors.Join(smallErr, largeErr, m.write(small, 0, 1), m.sync(small))
	for at := file.Block(0); at < 14 && err == nil; at++ {
		err = m.write(large, at*mib, mib)
	}
	return errors.Join(err, m.sync(large), m.write(large, 7, 2), m.sync(large),
		m.apply(file.Change{Kind: file.Reserve, File: small, Span: file.Span{Start: 8, End: 40}}), m.sync(small))
}

// recoverAll checks several models of one pool after a power cut.
func recoverAll(r *simpool.Rig, models ...*model) {
	r.T.Helper()
	r.Open()
	files := 0
	for _, m := range models {
		m.forgetLost()
		m.verify()
		files += len(m.files)
	}
	if ids, err := r.Store().List(file.ID{Volume: logical.MainVolume}, 1<<20); err != nil || len(ids) != files {
		r.T.Fatalf("the pool has %d files, not %d: %v", len(ids), files, err)
	}
}

func TestTheSSDsDoNotWaitForHungDisks(t *testing.T) {
	for name, work := range map[string]func(m *model, mirrored, coded, hot file.ID) error{
		"a stream": func(m *model, id, _, _ file.ID) (err error) {
			for at := file.Block(0); at < 40 && err == nil; at++ {
				err = m.write(id, at*mib, mib)
			}
			return err
		},
		"parity updates": func(m *model, _, id, _ file.ID) error {
			return errors.Join(m.write(id, 5, 1), m.write(id, mib+70, 1), m.Pool.WriteBack())
		},
		"writes that the log holds": func(m *model, id, _, _ file.ID) error {
			fresh, err := m.create("", "tier", "hdd")
			return errors.Join(err, m.write(fresh, 0, 3), m.sync(fresh), m.write(id, 9, 2), m.sync(id), m.write(id, 10, 2), m.Pool.WriteBack())
		},
		"frees": func(m *model, id, _, _ file.ID) error { return errors.Join(m.delete(id), m.Pool.Checkpoint()) },
		"a move to the disks": func(m *model, _, _, id file.ID) error {
			return m.Pool.Move(m.T.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d2"}}}, nil)
		},
		"a snapshot": func(m *model, id, _, _ file.ID) error {
			err := m.write(id, 0, mib)
			_, snapshotErr := m.Pool.CreateSnapshot(logical.MainVolume, "s")
			return errors.Join(err, snapshotErr)
		},
	} {
		for _, cut := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", power cut ", cut), func(t *testing.T) {
				t.Parallel()
				r := hybrid(t, simpool.Config{})
				slow, fast := newModel(r, 1), newModel(r, 2)
				mirrored, coded := slow.stream(2*mib, "mirror", "tier", "hdd"), slow.stream(2*mib, "parity:2+1", "tier", "hdd")
				hot := slow.stream(2*mib, "")
				r.Must(fast.allDurable(slow.checkpoint()))
				release := hangDisks(r)
				wait := stuck(r, func() error { return work(slow, mirrored, coded, hot) })
				unhindered(t, fast.workOnSSDs)
				if cut {
					r.Power.Cut()
				}
				release()
				slow.unlessCut(wait())
				if !cut {
					r.Must(slow.checkpoint())
				}
				r.Abandon()
				r.Check()
				recoverAll(r, slow, fast)
				r.Must(r.Pool.Settle(t.Context()))
				r.Check()
			})
		}
	}
}

func TestAMoveThatTheFastLaneOvertakesIsMadeAgain(t *testing.T) {
	r := hybrid(t, simpool.Config{})
	m := newModel(r, 1)
	id := m.stream(2*mib, "")
	r.Must(m.checkpoint())
	release := hangDisks(r)
	wait := stuck(r, func() error {
		return r.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d2", "d3"}}}, nil)
	})
	unhindered(t, func() error { return errors.Join(m.write(id, 3, 300), r.Pool.WriteBackFast(id)) })
	release()
	r.Must(wait())
	r.Reopen()
	m.verify()
	if on, err := r.Store().GetAttr(id, file.DevicesKey); string(on) != "d2,d3" {
		t.Errorf("the file lies on %s: %v", on, err)
	}
	r.Check()
}

// One disk has its new row while another still has the old one, and a read needs both.
func TestADegradedReadWaitsForAParityUpdate(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", twoSSDs(simpool.Mixed(64, 64, 64, 64, 64))...), 1)
	id := base.stream(2, "parity:2+1", "tier", "hdd", "stripe", "4K")
	base.Must(base.checkpoint())
	base.Close()
	for dead := 2; dead < 5; dead++ {
		m, late := base.fork(t, 0), 2+(dead-1)%3
		held, goOn := make(chan struct{}), make(chan struct{})
		m.reopenHookedAt(late, &hooks{apply: sync.OnceFunc(func() {
			close(held)
			<-goOn
		})})
		m.Disks[dead].SetFaults(simdev.Faults{Dead: true})
		serial, written, read := m.files[id].contents()[1], make(chan error, 1), make(chan error, 1)
		m.Must(m.write(id, 0, 1))
		go func() { written <- m.Pool.WriteBack() }()
		select {
		case <-held:
		case err := <-written: // that disk has no part in the write
			written <- err
		}
		time.Sleep(20 * time.Millisecond) // for the other disk, and then for a read that does not wait
		got, want := make([]byte, file.BlockSize), make([]byte, file.BlockSize)
		go func() { read <- m.Pool.Read(id, 1, [][]byte{got}, file.Internal) }()
		time.Sleep(20 * time.Millisecond)
		close(goOn)
		m.Must(errors.Join(<-written, <-read))
		pattern(want, serial, 1)
		if string(got) != string(want) {
			t.Errorf("without disk %d, the block has other bytes than were written", dead)
		}
	}
}

// useLane does one thing that a program might, to files of its own with some settings.
func (m *model) useLane(raids []string, settings ...string) error {
	ids := m.live()
	if len(ids) < 2 || len(ids) < 5 && m.rand.IntN(12) == 0 {
		_, err := m.create(raids[m.rand.IntN(len(raids))], append(settings, "compress", []string{"none", "zstd"}[m.rand.IntN(2)])...)
		return err
	}
	switch id, n := ids[m.rand.IntN(len(ids))], m.rand.IntN(100); {
	case n < 3:
		return m.delete(id)
	case n < 45:
		return m.apply(file.Change{Kind: file.Write, File: id, Span: m.someSpan()})
	case n < 52:
		return m.apply(file.Change{Kind: file.Punch, File: id, Span: m.someSpan()})
	case n < 62: // after which fsync needs a checkpoint
		return errors.Join(m.apply(file.Change{Kind: file.Reserve, File: id, Span: file.Span{End: 4}}), m.sync(id))
	case n < 90:
		return m.sync(id)
	case n < 94:
		return m.Pool.WriteBack()
	case n < 97:
		return tryMove(m.Rig, logical.Move{File: id, To: []logical.DeviceName{m.someDevice()}})
	default:
		if m.compare(id) > 0 {
			return fmt.Errorf("file %v cannot be read", id)
		}
		return nil
	}
}

// Programs use the SSDs and crawling disks at once, until the power fails. In some rounds,
// a device dies first.
func TestPowerCutsBesideBothLanes(t *testing.T) {
	for seed := range rounds(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			config := simpool.Config{Background: seed%2 == 1}
			if seed%8 == 5 {
				config.Format = physical.Format1
			} else if seed%4 == 2 {
				config.Limits = limits.Tiny()
			}
			r := hybrid(t, config)
			models := []*model{newModel(r, seed*10), newModel(r, seed*10+1), newModel(r, seed*10+2), newModel(r, seed*10+3)}
			uses := []func() error{
				func() error { return models[0].useLane([]string{"mirror"}) },
				func() error { return models[1].useLane([]string{"mirror", "parity:1+1"}, "tier", "ssd") },
				func() error { return models[2].useLane([]string{"mirror", "parity:2+1"}, "tier", "hdd") },
				func() error { return models[3].useLane([]string{"parity:3+1", "parity:4+1"}) },
			}
			for _, m := range models {
				m.Must(m.checkpoint())
			}
			for round := range 3 {
				for _, disk := range r.Disks[2:] {
					disk.Crawl(200 * time.Microsecond)
				}
				steps, victim := 200+models[0].rand.IntN(600), r.Disks[models[0].rand.IntN(len(r.Disks))]
				death := r.Power.Steps() + steps*3/4
				r.Power.CutAfter(steps)
				var wg sync.WaitGroup
				for _, use := range uses {
					wg.Go(func() {
						for !r.Power.Off() {
							if round == 1 && r.Power.Steps() > death {
								victim.SetFaults(simdev.Faults{Dead: true})
							}
							if err := use(); err != nil && !r.Power.Off() && (round != 1 || !errors.Is(err, file.ErrNoSpace)) {
								t.Error(err)
								r.Power.Cut()
							}
						}
					})
				}
				wg.Wait()
				r.Abandon()
				victim.SetFaults(simdev.Faults{})
				for _, disk := range r.Disks {
					disk.Crawl(0)
				}
				if round != 1 { // or some chunks lack redundancy
					r.Check()
				}
				recoverAll(r, models...)
				r.Must(r.Pool.Settle(t.Context()))
			}
			r.Check()
		})
	}
}

// Removed files of all folders are entered in the same few lists.
func TestAListOfEntriesJoinsNoLanes(t *testing.T) {
	r := hybrid(t, simpool.Config{})
	slow, fast := newModel(r, 1), newModel(r, 2)
	list, cold, hot := newModel(r, 3).folder, slow.stream(1, "", "tier", "hdd"), fast.stream(1, "")
	enter := func(id file.ID, kind file.Kind) error {
		entry := file.Change{Kind: kind, File: list, Key: file.Key(fmt.Sprint("entry ", id.Number)), For: id.Number}
		return r.Store().Apply([]file.Change{{Kind: file.Resize, File: id, Size: 1 << 40}, entry})
	}
	entries := func() int {
		attrs, err := r.Store().ListAttrs(list, "entry", "entrz", 10)
		r.Must(err)
		return len(attrs)
	}
	r.Must(errors.Join(enter(cold, file.SetAttr), enter(hot, file.SetAttr)))
	if n := entries(); n != 2 {
		t.Errorf("the list has %d entries", n)
	}
	r.Must(errors.Join(enter(hot, file.RemoveAttr), r.Pool.Checkpoint()))
	release := hangDisks(r)
	wait := stuck(r, func() error {
		return errors.Join(slow.write(cold, 0, 9), enter(cold, file.RemoveAttr), r.Pool.WriteBack())
	})
	unhindered(t, func() error {
		return errors.Join(enter(hot, file.SetAttr), fast.apply(file.Change{Kind: file.Reserve, File: hot, Span: file.Span{End: 9}}), fast.sync(hot))
	})
	r.Power.Cut()
	release()
	_ = wait() // it has no power
	r.Abandon()
	r.Open()
	if entries() != 2 {
		t.Errorf("after the power cut, the list has %d entries", entries())
	}
	r.Check()
}
