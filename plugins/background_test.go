package plugins

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
)

// background runs a test with background passes, on a clock that only sleeping moves.
func background(t *testing.T, specs []spec, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "none", specs...)
		r.options.Manual, r.options.Now = false, nil
		r.clock.Store(time.Now().UnixNano())
		r.restart()
		test(r)
	})
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
	r.clock.Store(time.Now().UnixNano())
}

func TestBackgroundMovesWhatRepaysIt(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		r.tier("policy", "rank")
		table, film, page := r.createOn("reader", 4*mib), r.createOn("writer", 8*mib), r.createOn("reader", 8*kib)
		r.readAtRandom(table, 200)
		r.observe(film, file.Session{Read: streamed(8 * mib)})
		r.observe(page, file.Session{Read: streamed(8 * kib)})
		r.sleep(10 * time.Second)
		r.expectOn(table, "reader")
		r.sleep(30 * time.Second)
		r.expectOn(table, "ssd")
		r.expectOn(film, "writer")
		r.expectOn(page, "reader")
		r.expectReason(film, "would not repay")

		r.sleep(time.Minute)
		r.settle()
		before := r.requests()
		r.sleep(time.Hour)
		r.settle()
		if r.requests() != before {
			r.Errorf("an idle pool had %d requests", r.requests()-before)
		}
	})
}

func TestBackgroundKeepsHeadroomPromptly(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		old := r.create(8 * mib)
		r.restart()
		young := r.fill()
		r.sleep(2 * time.Second)
		r.expectHeadroom()
		r.expectOn(young[0], "ssd")
		if r.held(old)["reader"] == 0 {
			r.Errorf("the old file is on %v", r.held(old))
		}
	})
}

func TestBackgroundAvoidsPingPong(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		size := r.tier("policy", "rank").room("ssd") - mib
		a, b := r.createOn("reader", size), r.createOn("reader", size)
		r.readAtRandom(a, 2000)
		r.sleep(time.Minute)
		r.expectOn(a, "ssd")
		r.readAtRandom(b, 10000)
		r.sleep(time.Minute)
		r.expectOn(a, "ssd")
		r.sleep(10 * time.Minute)
		r.readAtRandom(a, 1)
		r.sleep(time.Minute)
		if r.held(b)["ssd"] < size-2*mib {
			r.Errorf("the better file is on %v", r.held(b))
		}
	})
}

func TestTieringPausesWhileTheSlowTierIsFull(t *testing.T) {
	background(t, []spec{hybrid()[0], nominal("disk", 64, physical.HDD, "extent")}, func(r *rig) {
		bulk := r.createOn("disk", 20*mib)
		for r.device("disk").Free > 4*mib {
			r.create(mib)
		}
		r.settle()
		r.sleep(time.Minute)
		r.settle()
		before := r.requests()
		r.sleep(time.Hour)
		if why := r.engine.Resting(); !strings.Contains(why, "slow tier (disk) is full") || r.requests() != before {
			r.Errorf("the mover made %d requests, and says %q", r.requests()-before, why)
		}
		if log := r.journal.String(); strings.Count(log, "tiering is paused") != 1 {
			r.Errorf("the log is %q", log)
		}
		r.remove(bulk)
		r.sleep(2 * time.Second)
		r.expectHeadroom()
		if r.engine.Resting() != "" {
			r.Errorf("tiering is still paused: %s", r.engine.Resting())
		}
	})
}

func TestNoBackgroundMovesWhileDegraded(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		id := r.createOn("reader", 2*mib)
		r.remount(false, r.disks[:2])
		r.readAtRandom(id, 500)
		r.sleep(5 * time.Minute)
		r.expectOn(id, "reader")
		if !strings.Contains(r.engine.Resting(), "degraded") {
			r.Errorf("the mover says %q", r.engine.Resting())
		}
		member, err := physical.Open(r.disks[2].Open(), layouts())
		r.must(err)
		r.must(r.pool.Rejoin(member))
		r.settle()
		r.sleep(time.Minute)
		r.expectOn(id, "ssd")
	})
}

func TestADamagedFileHoldsUpNoOthers(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		before := map[file.Block]bool{}
		r.settle()
		for _, block := range r.disks[2].Written() {
			before[block] = true
		}
		bad := r.createOn("writer", 2*mib)
		var faults simdev.Faults
		for _, block := range r.disks[2].Written() {
			if !before[block] && !strings.ContainsFunc(string(r.disks[2].Peek(block)), func(c rune) bool { return c != 0 }) {
				faults.Unreadable = append(faults.Unreadable[:0], block)
			}
		}
		r.disks[2].SetFaults(faults)
		good := r.createOn("reader", 2*mib)
		r.readAtRandom(bad, 500)
		r.readAtRandom(good, 500)
		r.sleep(time.Minute)
		r.expectOn(good, "ssd")
		r.readAtRandom(bad, 500)
		r.sleep(time.Minute)
		if log := r.journal.String(); strings.Count(log, "could not move") != 1 {
			r.Errorf("the log is %q", log)
		}
		r.disks[2].SetFaults(simdev.Faults{})
		r.remove(bad)
	})
}

func TestAFileThatIsStillBeingWrittenOutlastsOldOnes(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		// Among files of one age, the largest would go first. None of these has a history.
		var old []file.ID
		for range 8 {
			old = append(old, r.create(2*mib))
		}
		for range 3 {
			r.sleep(11 * time.Minute)
			r.busy(r.create(kib), 2)
		}
		fresh := r.create(r.room("ssd") + 3*mib)
		r.sleep(2 * time.Second)
		r.expectHeadroom()
		r.expectOn(fresh, "ssd")
		if r.held(old[0])["ssd"] != 0 {
			r.Errorf("the oldest file is on %v", r.held(old[0]))
		}
	})
}

func TestTieringUsesUpNoFileNumbers(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		first := r.create(kib)
		r.restart()
		r.sleep(11 * time.Minute)
		r.busy(first, 2)
		if second := r.create(kib); second != first.Next() {
			r.Errorf("file %v follows file %v", second, first)
		}
	})
}
