package plugins

import (
	"strings"
	"testing"
	"time"

	"loris/file"
)

// busy keeps reading a mebibyte of a file for some seconds.
func (r *rig) busy(id file.ID, seconds int) {
	for range seconds {
		r.heat(id, 0, 1, 1)
		r.sleep(time.Second)
	}
}

func TestABusyPoolSwapsWithinSeconds(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		old, id := r.create(r.room("ssd")-mib), r.createOn("reader", 16*mib)
		r.heat(id, 4, 12, 50)
		r.busy(old, 4)
		r.expectOnSSD(id, "4-12")
		r.expectHeadroom()
		if !strings.HasPrefix(r.onSSD(old), "0-1") {
			r.Errorf("the SSD has %s of the old file", r.onSSD(old))
		}
	})
}

func TestASwapEvictsAroundWhatHasBecomeHot(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		id := r.create(100 * mib)
		r.sleep(2 * time.Second) // the search for headroom meets the file as one cold stretch
		r.heat(id, 1, 2, 50)
		r.heat(id, 90, 96, 50)
		r.sleep(4 * time.Second)
		if spans := r.onSSD(id); !strings.HasSuffix(spans, " 90-96") || !strings.HasPrefix(spans, "1-2 ") {
			r.Errorf("the SSD has %s", spans)
		}
	})
}

func TestEveryVolumeIsTieredAndNoSnapshot(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	old := r.createOn("reader", 2*mib)
	snapshot, err := r.pool.CreateSnapshot(old.Volume, "then")
	r.must(err)
	volume, err := r.pool.CreateVolume("other", file.Policy{}, 0)
	r.must(err)
	r.volume = volume.ID
	hot, cold := r.createOn("reader", 2*mib), r.fill()
	r.readAtRandom(file.ID{Volume: snapshot.ID, Number: old.Number}, 1000)
	r.readAtRandom(hot, 100)
	r.converge()
	r.expectOn(old, "reader")
	r.expectReason(file.ID{Volume: snapshot.ID, Number: old.Number}, "in a snapshot")
	r.expectOn(hot, "ssd")
	r.expectOn(cold[0], "reader")
	r.expectHeadroom()
	if a := r.engine.Activity(); a.Requests != 100 || r.engine.history.Get(file.ID{Volume: snapshot.ID, Number: old.Number})[0].Known() || len(a.Workloads) != 1 {
		t.Errorf("got %+v", a)
	}
}

func TestAnIdleCloneLeavesTheHotRangesOfAnother(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	idle, used := r.create(0), r.create(20*mib)
	whole := file.Clone{From: used, Span: file.Span{End: file.BlocksFor(20 * mib)}, To: idle}
	r.must(r.pool.Clone(whole, []file.Change{{Kind: file.Resize, File: idle, Size: 20 * mib}}))
	r.heat(used, 0, 3, 50)
	r.heat(used, 10, 12, 50)
	r.heat(idle, 11, 12, 3)
	rival := r.createOn("reader", r.room("ssd")+18*mib)
	r.heat(rival, 0, r.held(rival)["reader"]/mib, 25)
	r.run()
	r.expectOnSSD(used, "0-3 10-12")
	r.expectOnSSD(idle, "0-3 10-12")
	r.expectHeadroom()
}

func TestClonesDoNotKeepTheMoverBusy(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		idle, used := r.create(0), r.create(20*mib)
		whole := file.Clone{From: used, Span: file.Span{End: file.BlocksFor(20 * mib)}, To: idle}
		r.must(r.pool.Clone(whole, []file.Change{{Kind: file.Resize, File: idle, Size: 20 * mib}}))
		r.heat(used, 0, 20, 50)
		r.fill()
		for range 24 {
			r.heat(used, 0, 20, 5)
			r.sleep(5 * time.Second)
		}
		if a := r.engine.Activity(); a.PromotedBytes > 0 || r.held(used)["ssd"] != 20*mib {
			r.Errorf("after %+v, the file is on %v", a.Counters, r.held(used))
		}
		r.expectHeadroom()
	})
}

func TestAScanAfterLongBurstsPromotesNothing(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		table, film, page := r.createOn("reader", 30*mib), r.createOn("reader", 4*mib), r.createOn("reader", 8*kib)
		for range 20 {
			r.heat(table, 0, 30, 1)
		}
		r.sleep(5 * time.Second)
		r.scan(film)
		r.scan(page)
		r.sleep(time.Minute)
		r.expectOn(table, "ssd")
		r.expectOn(film, "reader")
		r.expectOn(page, "reader")
	})
}

func TestEverythingIsPlacedWhenQuietOrOffPeak(t *testing.T) {
	for _, offPeak := range []bool{false, true} {
		background(t, hybrid(), func(r *rig) {
			r.options.Dir = r.TempDir()
			r.restart()
			other, id := r.create(mib), r.createOn("reader", 4*mib)
			r.heat(id, 1, 3, 50)
			r.restart() // so that nothing but the statistics tells of the file
			r.busy(other, 100)
			r.expectOnSSD(id, "")
			if now := time.Now(); offPeak {
				r.tier("offpeak", now.Format("15:04")+"-"+now.Add(time.Hour).Format("15:04")).busy(other, 40)
			} else {
				r.sleep(time.Minute)
			}
			r.expectOnSSD(id, "1-3")
		})
	}
}

func TestBandwidthHasALimit(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		id := r.tier("bandwidth", "1M").createOn("reader", 40*mib)
		for seconds := int64(1); seconds <= 20; seconds++ {
			r.heat(id, 0, 40, 20)
			r.sleep(time.Second)
			if r.held(id)["ssd"] > (seconds+3)*mib {
				r.Fatalf("after %d s, the file is on %v", seconds, r.held(id))
			}
		}
		r.sleep(time.Minute)
		r.expectOn(id, "ssd")
	})
}

func TestMovesLetRequestsPass(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		id, block := r.createOn("reader", 40*mib), file.Split(make([]byte, file.BlockSize))
		r.heat(id, 0, 40, 20)
		for range 600 {
			r.must(r.pool.Read(id, 0, block, file.Requested))
			r.sleep(10 * time.Millisecond)
		}
		r.settle()
		if r.held(id)["ssd"] == 0 || r.held(id)["ssd"] > 12*mib {
			r.Errorf("after 600 requests, the file is on %v", r.held(id))
		}
		r.sleep(time.Second)
		r.expectOn(id, "ssd")
	})
}

func TestDailyWritesHaveALimit(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		r.options.Dir = r.TempDir()
		r.restart()
		id := r.tier("writes", "4M").createOn("reader", 7*mib)
		for range 2 {
			r.restart()
			r.heat(id, 0, 7, 100)
			r.sleep(time.Minute)
			if why := r.engine.Resting(); r.held(id)["ssd"] != 4*mib || !strings.Contains(why, "writes") {
				r.Errorf("the file is on %v, and the mover says %q", r.held(id), why)
			}
		}
		r.sleep(25 * time.Hour)
		r.busy(id, 1)
		r.sleep(time.Minute)
		r.expectOn(id, "ssd")
	})
}

func TestActivityOutlastsARemount(t *testing.T) {
	r, id := withHistory(t)
	fetch := func(took time.Duration) {
		r.engine.ObserveUses([]file.Use{{File: id, Size: 2 * mib, Read: scattered(10), Fetched: file.Fetches{Count: 10, Bytes: 40960, Time: took}}})
	}
	fetch(time.Second)
	r.run()
	r.wait(time.Hour)
	fetch(time.Second / 100)
	r.remount(false, r.disks)
	a := r.engine.Activity()
	if want := (Counters{Requests: 120, Fast: 10, Promotions: 1, PromotedBytes: 2 * mib}); a.Counters != want || a.Written != 2*mib || len(a.Moves) != 1 {
		t.Errorf("got %+v", a)
	}
	if len(a.Hours) != 2 || a.Hours[0].Fast != 0 || a.Minutes[1].Fast != 10 || len(a.Hottest) != 1 || a.Hottest[0].Fast != 2*mib {
		t.Errorf("got the hits %+v and the files %+v", a.Hours, a.Hottest)
	}
	if w := a.Workloads[id.Volume]; w.Read != scattered(100) || w.Write != (file.Traffic{}) {
		t.Errorf("got the workload %+v", w)
	}
	if o := a.Outcomes; len(o) != 1 || o[0].Before != 40960 || o[0].After != 4096000 || o[0].From[0] != "reader" || o[0].Workload.Read.Requests != 110 {
		t.Errorf("got the outcomes %+v", o)
	}
}
