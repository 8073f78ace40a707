package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// shortSteps makes a few mebibytes take several steps of a job.
func shortSteps() simpool.Config {
	c := simpool.Config{Limits: limits.Default()}
	c.Limits.JobBlocks = 2 * mib
	return c
}

func hardDisks(n, mebibytes int) []simpool.Spec {
	return slices.Repeat([]simpool.Spec{{MiB: mebibytes, Layout: "extent", Class: physical.HDD}}, n)
}

func (m *model) job(id logical.JobID) logical.Job {
	jobs := m.Pool.Jobs()
	if i := slices.IndexFunc(jobs, func(j logical.Job) bool { return j.ID == id }); i >= 0 {
		return jobs[i]
	}
	return logical.Job{}
}

func (m *model) blocksRead(work func()) (blocks file.Block) {
	for _, d := range m.Disks {
		blocks -= d.Counts().BlocksRead
	}
	work()
	for _, d := range m.Disks {
		blocks += d.Counts().BlocksRead
	}
	return blocks
}

// stopAt returns a context, and a Progress that ends it once a share of the work is done.
func stopAt(t *testing.T, share float64) (context.Context, logical.Progress) {
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	return ctx, func(done, total int64) {
		if float64(done) >= share*float64(total) {
			cancel()
		}
	}
}

// beforeReads has a function called before each read of all disks.
func (p *timedPool) beforeReads(before func(disk, blocks int)) {
	for i, d := range p.timed {
		d.before = func(blocks int) { before(i, blocks) }
	}
}

func TestAScrubGoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		raid   string
		format physical.FormatVersion
		memory int64
	}{{"mirror", physical.Format1, 48 << 20}, {"parity:2+1", physical.Format2, 48 << 20}, {"mirror", physical.Format2, 64 << 10}} {
		config := simpool.Config{Format: c.format, Limits: limits.Default()}
		config.Limits.SurveyMemory = c.memory
		m := newModel(simpool.New(t, config, c.raid, hardDisks(3, 128)...), 0)
		for range 12 {
			m.stream(6*mib, "")
		}
		m.Reopen()
		generation := m.Pool.Generation()
		whole := m.blocksRead(func() { m.scrub() })
		// A program is at work, so the disks take short steps, and stay abreast.
		ctx, stop := stopAt(t, 0.7)
		_, err := m.Pool.Scrub(ctx, func(done, total int64) {
			stop(done, total)
			m.Must(m.Pool.Read(m.folder, 0, nil, 0))
		})
		m.Reopen()
		if j := m.job("scrub"); !errors.Is(err, context.Canceled) || j.State != logical.JobWaiting || j.Done < j.Total/2 {
			t.Errorf("%+v: after %v, the job is %+v", c, err, j)
		}
		m.Close()
		restarted := m.fork(t, 1)
		m.Open()
		var done logical.Scrubbed
		rest := m.blocksRead(func() { done = m.scrub() })
		if rest > whole*6/10 || done.Checked < whole.Bytes()*9/10 || len(m.Pool.Jobs()) > 0 || m.Pool.Generation() != generation {
			t.Errorf("%+v: it read %d of %d blocks again, and ended as %+v in generation %d of %d", c, rest, whole, done, m.Pool.Generation(), generation)
		}
		m.Check()
		restarted.Open()
		again := restarted.blocksRead(func() {
			_, err := restarted.Pool.RestartScrub(t.Context(), nil)
			m.Must(err)
		})
		if again < whole*9/10 {
			t.Errorf("%+v: a restart read %d of %d blocks", c, again, whole)
		}
	}
}

func TestAScrubThatKeepsStoppingMissesNothing(t *testing.T) {
	t.Parallel()
	for seed := range rounds(3) {
		config := simpool.Config{Limits: limits.Default()}
		config.Limits.SurveyMemory = 16 << 10 << (4 * (seed % 3))
		m := newModel(simpool.New(t, config, []string{"parity:2+1", "mirror"}[seed%2], simpool.Mixed(64, 64, 64)...), seed)
		var ids []file.ID
		for range 16 {
			ids = append(ids, m.stream(1+file.Block(m.rand.IntN(3*mib/2)), ""))
		}
		for range 16 {
			m.Must(m.write(ids[m.rand.IntN(len(ids))], 0, 1))
			m.Must(m.Pool.WriteBack())
		}
		m.Close()
		for _, id := range ids {
			m.spoil(id, file.Block(m.rand.IntN(len(m.files[id].contents()))))
		}
		for share := 0.15; ; share += 0.2 {
			m.Open()
			ctx, stop := stopAt(t, share)
			_, err := m.Pool.Scrub(ctx, stop)
			m.Close()
			if !errors.Is(err, context.Canceled) {
				m.Must(err)
				break
			}
		}
		m.Check()
	}
}

func TestAScrubReadsAllDisksAtOnceAndHoldsNoLock(t *testing.T) {
	t.Parallel()
	const disks = 4
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", hardDisks(disks, 64)...), 0)
	for range 8 {
		m.stream(2*mib, "")
	}
	m.Close()
	p := m.openTimed(t)
	await := func(what string, done <-chan struct{}) {
		select {
		case <-done:
		case <-time.After(20 * time.Second):
			panic("a read of the scrub waited in vain for " + what)
		}
	}
	var first [disks]sync.Once
	var arrived, reads atomic.Int32
	all := make(chan struct{})
	p.beforeReads(func(disk, blocks int) {
		if p.job("scrub").State != logical.JobRunning {
			return
		}
		reads.Add(1)
		locked := make(chan struct{})
		go func() {
			defer close(locked)
			_ = p.Pool.WriteBack() // it takes the writer lock
		}()
		await("the writer lock", locked)
		if blocks >= 2*mib {
			first[disk].Do(func() {
				if arrived.Add(1) == disks {
					close(all)
				}
			})
			await("the other disks", all)
		}
	})
	p.scrub()
	if arrived.Load() != disks || reads.Load() < 3*disks {
		t.Errorf("%d disks streamed, in %d reads", arrived.Load(), reads.Load())
	}
}

func TestDataWithoutRedundancyIsRebuiltFirst(t *testing.T) {
	t.Parallel()
	for _, replaced := range []bool{true, false} {
		m := newModel(simpool.New(t, shortSteps(), "mirror", hardDisks(3, 64)...), 0)
		if !replaced {
			m.Reopen(1) // so the files are written short of a piece
		}
		safer, exposed := m.stream(8*mib, "mirror:3"), m.stream(4*mib, "parity:2+1")
		m.Reopen(1)
		c, err := m.NewDisk(hardDisks(1, 64)[0])
		m.Must(err)
		rebuilt := func(id file.ID) bool { return strings.Contains(m.devicesOf(id), "d3") }
		var mu sync.Mutex
		var early, seen bool
		progress := func(int64, int64) {
			mu.Lock()
			defer mu.Unlock()
			seen, early = true, early || rebuilt(safer) && m.Pool.Condition().Weak > 8 || rebuilt(safer) && !rebuilt(exposed)
		}
		if replaced {
			m.Must(m.Pool.Replace(t.Context(), "d1", c, progress))
		} else {
			m.Must(m.Pool.Add([]logical.Candidate{c}))
			m.Must(m.Pool.Remove(t.Context(), "d1", false, progress))
		}
		if h := m.health(); early || !seen || h.Degraded {
			t.Errorf("replaced: %v; the safer file came first: %v; %+v", replaced, early, h)
		}
		m.verify()
	}
}

// converting returns a pool in which d1 is away, and one large file on d2 waits to be mirrored.
func converting(t *testing.T) (*timedPool, file.ID) {
	m := newModel(simpool.New(t, shortSteps(), "mirror", hardDisks(2, 128)...), 0)
	m.stream(4*mib, "")
	c, err := m.NewDisk(hardDisks(1, 128)[0])
	m.Must(err)
	m.Must(m.Pool.Add([]logical.Candidate{c}))
	large := m.stream(32*mib, "none", "tier", "d2")
	m.Must(m.apply(policy(large, "raid", "mirror")))
	m.Close()
	return m.openTimed(t, 1), large
}

// midway runs something once, from a read in the second step of the conversion.
func (p *timedPool) midway(do func()) {
	var once atomic.Bool
	p.beforeReads(func(_, blocks int) {
		if blocks >= mib/2 && p.job("conversion").Done > 2<<20 && !once.Swap(true) {
			do()
		}
	})
}

func TestARebuildOvertakesTheConversionOfOneLargeFile(t *testing.T) {
	t.Parallel()
	p, _ := converting(t)
	var meanwhile []logical.Job
	removed := make(chan error, 1)
	p.midway(func() {
		go func() {
			removed <- p.Pool.Remove(t.Context(), "d1", false, func(int64, int64) { meanwhile = p.Pool.Jobs() })
		}()
		for p.job("evacuation").ID == "" && len(removed) == 0 {
			time.Sleep(time.Millisecond)
		}
	})
	p.Must(p.Pool.Settle(t.Context()))
	p.Must(<-removed)
	if len(meanwhile) != 3 || meanwhile[0].ID != "rebuild" || meanwhile[0].State != logical.JobRunning ||
		meanwhile[2].State != logical.JobWaiting || meanwhile[2].Done > 6<<20 || meanwhile[2].Total != 32<<20 {
		t.Errorf("at the end of the rebuild, the jobs were %+v", meanwhile)
	}
	p.verify()
	p.Check()
}

func TestAConversionStaysPausedOrCancelled(t *testing.T) {
	t.Parallel()
	p, large := converting(t)
	expect := func(when string, state logical.JobState, pending int) {
		t.Helper()
		if j, h := p.job("conversion"), p.health(); j.State != state || h.Pending != pending {
			t.Fatalf("%s, the job is %+v, and %d files are pending", when, j, h.Pending)
		}
	}
	expect("at first", logical.JobWaiting, 1)
	p.midway(func() { p.Must(p.Pool.PauseJob("conversion")) })
	p.Must(p.Pool.Settle(t.Context()))
	p.Abandon()
	p.Open()
	p.Must(p.Pool.Settle(t.Context()))
	expect("after a pause and a power cut", logical.JobPaused, 1)
	p.Must(p.Pool.CancelJob("conversion"))
	p.Reopen()
	p.scrub()
	expect("after a cancellation and a scrub", "", 1)
	p.Must(p.apply(policy(large, "raid", "mirror:3")))
	p.scrub()
	expect("after another policy", "", 0)
	p.verify()
	p.Check()
}

func TestSteeringAJobIsNoChangeForTheSplitBrainGuard(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", hardDisks(2, 64)...), 0)
	m.stream(8*mib, "")
	ctx, stop := stopAt(t, 0.1)
	_, _ = m.Pool.Scrub(ctx, stop)
	m.Reopen(1)
	m.Must(m.Pool.PauseJob("scrub"))
	m.Reopen(0)
	m.stream(mib, "")
	m.Reopen() // which is refused if both halves have changes
	m.verify()
}

func TestARebuildCanBePausedButNotCancelled(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, shortSteps(), "mirror", hardDisks(2, 64)...), 0)
	id := m.stream(12*mib, "")
	m.Reopen(1)
	c, err := m.NewDisk(hardDisks(1, 64)[0])
	m.Must(err)
	ctx, stop := stopAt(t, 0.4)
	_ = m.Pool.Replace(ctx, "d1", c, stop)
	if err := m.Pool.CancelJob("rebuild"); !errors.Is(err, file.ErrInvalid) {
		t.Errorf("cancelling it gave %v", err)
	}
	m.Must(m.Pool.PauseJob("rebuild"))
	m.Reopen(1)
	m.Must(m.Pool.Settle(t.Context()))
	if j := m.job("rebuild"); j.State != logical.JobPaused || j.Done < 4<<20 || j.Done >= j.Total || len(m.Pool.Devices()) != 3 {
		t.Errorf("the job is %+v", j)
	}
	m.Must(m.Pool.ResumeJob("rebuild"))
	m.Must(m.Pool.Settle(t.Context()))
	if jobs := m.Pool.Jobs(); len(jobs) > 0 || m.devicesOf(id) != "d0,d2" {
		t.Errorf("the file is on %s, and the jobs are %+v", m.devicesOf(id), jobs)
	}
}

func TestACalledOffEvacuationLosesNothing(t *testing.T) {
	t.Parallel()
	for _, replaces := range []bool{false, true} {
		m := newModel(simpool.New(t, shortSteps(), "mirror", hardDisks(3, 64)...), 0)
		m.stream(12*mib, "", "tier", "d1")
		ctx, stop := stopAt(t, 0.4)
		if replaces {
			c, err := m.NewDisk(hardDisks(1, 64)[0])
			m.Must(err)
			_ = m.Pool.Replace(ctx, "d1", c, stop)
			m.Must(m.Pool.CancelJob("evacuation"))
		} else {
			_ = m.Pool.Remove(ctx, "d1", false, stop)
			m.Must(m.Pool.CancelRemoval("d1"))
		}
		m.Abandon()
		m.Open()
		m.Must(m.Pool.Settle(t.Context()))
		if devices := m.Pool.Devices(); len(devices) != len(m.Disks) || devices[1].Leaving || len(m.Pool.Jobs()) > 0 {
			t.Errorf("the devices are %+v, and the jobs %+v", devices, m.Pool.Jobs())
		}
		m.Check()
		m.survives(0)
	}
}

func TestTheRebuildSettingDecidesHowFarItYields(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", hardDisks(2, 64)...), 0)
	m.stream(32*mib, "")
	m.Close()
	steps := func(pace string, busy bool) uint64 {
		p := m.openTimed(t, 1)
		p.Must(p.Pool.Tune(map[string]string{"rebuild": pace}))
		c, err := p.NewDisk(hardDisks(1, 64)[0])
		p.Must(err)
		request := func(int64, int64) {
			for i := 0; busy && i < 300; i++ {
				p.Must(p.Pool.Read(p.folder, 0, nil, 0))
			}
		}
		p.beforeReads(func(_, blocks int) {
			if blocks >= mib {
				request(0, 0)
			}
		})
		p.Must(p.Pool.Replace(t.Context(), "d1", c, request))
		return p.Pool.Traffic()[1].Writes.Count
	}
	idle := steps("fast", false)
	got := fmt.Sprint(steps("gentle", false) == idle, steps("fast", true) == idle, steps("normal", true) > idle+4, steps("gentle", true) > idle)
	if got != "true true true true" {
		t.Errorf("gentle is fast in an idle pool; and in a busy one, fast is, normal yields, and gentle does: %s", got)
	}
}

func TestARebuildBesideAnOverwriteCopiesTheNewData(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, shortSteps(), "mirror", hardDisks(2, 64)...), 0)
	id := m.stream(8*mib, "")
	m.Close()
	p := m.openTimed(t, 1)
	c, err := p.NewDisk(hardDisks(1, 64)[0])
	p.Must(err)
	// By its first read of data, the rebuild has looked up where all of the file lies.
	var once atomic.Bool
	p.beforeReads(func(_, blocks int) {
		if blocks >= mib && p.job("rebuild").State == logical.JobRunning && !once.Swap(true) {
			p.Must(p.write(id, 7*mib, 3))
		}
	})
	p.Must(p.Pool.Replace(t.Context(), "d1", c, nil))
	p.Reopen(0, 1)
	p.verify()
	if !once.Load() {
		t.Error("nothing was overwritten")
	}
}

func TestSmallFilesRewrittenAtRandomAreScrubbedAndRebuiltInDiskOrder(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Spec{MiB: 128, Layout: "extent", Class: physical.HDD}, simpool.Spec{MiB: 128, Layout: "log", Class: physical.HDD}), 0)
	ids := make([]file.ID, 2000)
	for i := range ids {
		ids[i] = m.stream(8, "")
	}
	for i, k := range m.rand.Perm(len(ids)) {
		m.Must(m.write(ids[k], 0, 8))
		if i%200 == 0 {
			m.Must(m.checkpoint())
		}
	}
	m.Close()
	// In the order of the files, either would reach a thirtieth.
	if scrub, rebuild := m.scrubSpeed(t), m.replacementSpeed(t, 0, true); min(scrub, rebuild) < 0.25 {
		t.Errorf("the scrub reaches %.0f%% of streaming speed, and the rebuild %.0f%%", 100*scrub, 100*rebuild)
	}
}
