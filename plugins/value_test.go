package plugins

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"loris/file"
	"loris/logical"
	"loris/physical"
)

// heat reads each of some mebibytes of a file n times, at random.
func (r *rig) heat(id file.ID, from, to, n int64) {
	r.use(id, from, to, scattered(n*(to-from)), file.Traffic{})
}

func (r *rig) scan(id file.ID) {
	r.Helper()
	info, err := r.pool.Stat(id)
	r.must(err)
	r.observe(id, file.Session{Read: streamed(info.Size)})
}

// spansOn lists the mebibytes of a file that have a piece on a device.
func (r *rig) spansOn(id file.ID, name logical.DeviceName) string {
	r.Helper()
	var spans []string
	r.must(r.pool.Ranges(id, file.Whole(), func(at logical.Range) bool {
		if !at.Whole || len(at.Held) != at.RAID.Width() {
			r.Errorf("the range %+v lacks redundancy", at)
		}
		if at.Held[name] > 0 {
			spans = append(spans, fmt.Sprintf("%d-%d", at.Span.Start.Bytes()/mib, at.Span.End.Bytes()/mib))
		}
		return true
	}))
	return strings.Join(spans, " ")
}

func (r *rig) expectSpans(id file.ID, name logical.DeviceName, want string) {
	r.Helper()
	if got := r.spansOn(id, name); got != want {
		r.Errorf("%s has %q of file %v, want %q: %s", name, got, id, want, r.explain(id).Reason)
	}
}

func TestHotRangesMoveUnderEveryRAIDLevel(t *testing.T) {
	specs := append(hybrid(), nominal("other", 128, physical.HDD, "log"))
	for raid, width := range map[string]int{"none": 1, "mirror": 2, "stripe:2": 2, "parity:2+1": 3} {
		t.Run(raid, func(t *testing.T) {
			r := newRig(t, raid, specs...)
			id := r.create(24 * mib)
			r.must(r.pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"reader", "writer", "other"}[:width]}}, nil))
			r.heat(id, 3, 6, 30)
			r.heat(id, 10, 11, 30)
			r.heat(id, 20, 22, 1)
			dry, err := r.engine.Run(t.Context(), true, nil)
			r.must(err)
			r.expectSpans(id, "ssd", "")
			if report := r.converge(); dry.Count != 2 || report.Count != 2 || dry.Saving < 200*time.Millisecond || dry.Moves[1].Span.Start.Bytes() != 10*mib {
				t.Errorf("got %+v after the dry run %+v", report, dry)
			}
			r.expectSpans(id, "ssd", "3-6 10-11")

			r.heat(id, 6, 10, 30)
			r.converge()
			r.expectSpans(id, "ssd", "3-11")
		})
	}
}

func TestScansPromoteNothing(t *testing.T) {
	for _, importance := range []string{"normal", "high"} {
		r := newRig(t, "none", hybrid()...)
		ids := []file.ID{r.createOn("writer", 8*mib, "importance="+importance), r.createOn("reader", 4*kib, "importance="+importance)}
		for range map[string]int{"normal": 10, "high": 1}[importance] {
			r.scan(ids[0])
			r.scan(ids[1])
			if r.run(); r.held(ids[0])["ssd"]+r.held(ids[1])["ssd"] > 0 {
				t.Fatalf("%s: the files are on %v and %v", importance, r.held(ids[0]), r.held(ids[1]))
			}
			r.wait(24 * time.Hour)
		}
	}
}

func TestUnitsCompeteByWeightedValue(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	n := r.room("ssd")/mib - 2
	plain, dear := r.createOn("reader", n*mib), r.createOn("reader", 10*mib, "importance=high")
	r.heat(plain, 0, 15, 25)
	r.heat(plain, 15, n, 40)
	r.converge()
	r.expectOn(plain, "ssd")

	r.heat(dear, 0, 10, 7)
	if r.converge(); r.held(dear)["ssd"] > 3*mib {
		t.Errorf("units of like worth took turns: %v", r.held(dear))
	}
	r.expectReason(dear, "no room")
	if last := r.explain(dear).Ratings[4]; last.Value <= 0 || last.Value >= last.Bar || last.Bar < r.explain(plain).Ratings[14].Value {
		t.Errorf("got the rating %+v", last)
	}
	r.heat(dear, 0, 10, 8)
	r.converge()
	r.expectOn(dear, "ssd")
	if spans := r.spansOn(plain, "ssd"); !strings.HasSuffix(spans, fmt.Sprint("-", n)) || r.held(plain)["reader"] > 13*mib {
		t.Errorf("the SSD has %s of the other file", spans)
	}
	r.expectHeadroom()
}

func TestColdRangesLeaveAHotFile(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	id := r.create(r.room("ssd") + 3*mib)
	r.heat(id, 0, 2, 5)
	r.scan(id)
	r.converge()
	if r.expectHeadroom(); !strings.HasPrefix(r.spansOn(id, "ssd"), "0-2 ") {
		t.Errorf("the SSD has %s", r.spansOn(id, "ssd"))
	}
}

func TestTypeChoosesBetweenTheDisks(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	r.create(r.room("ssd"), "tier=ssd")
	wal, film := r.createOn("reader", 4*mib), r.createOn("writer", 4*mib)
	for range 5 {
		r.observe(wal, file.Session{Write: scattered(40)})
		r.scan(film)
	}
	r.converge()
	r.expectOn(wal, "writer")
	r.expectOn(film, "reader")
}

func TestColdDataSinksToTheRemoteTierAndReturns(t *testing.T) {
	bucket := nominal("bucket", 256, physical.Remote, "extent")
	for _, specs := range [][]spec{{hybrid()[0], bucket}, {hybrid()[0], nominal("disk", 64, physical.HDD, "extent"), bucket}} {
		r := newRig(t, "none", specs...)
		var ids []file.ID
		for range 34 {
			ids = append(ids, r.create(4*mib))
			r.run()
		}
		for _, s := range specs[:len(specs)-1] {
			if room := r.room(s.name); room < -mib || room > 8*mib {
				t.Errorf("%s has %d KiB beyond its headroom", s.name, room/kib)
			}
		}
		sunk := ids[slices.IndexFunc(ids, func(id file.ID) bool { return r.held(id)["bucket"] == 4*mib })]
		r.heat(sunk, 1, 3, 20)
		r.converge()
		r.expectSpans(sunk, "ssd", "1-3")
	}
}

func TestILMFollowsItsThresholds(t *testing.T) {
	r := newRig(t, "none", hybrid()...).tier("policy", "ilm")
	fast, slow := r.create(40*mib), r.createOn("reader", 8*mib)
	r.heat(fast, 0, 38, 100)
	r.heat(fast, 38, 40, 20)
	r.heat(slow, 0, 6, 50)
	r.heat(slow, 6, 8, 300)
	r.run()
	r.expectSpans(fast, "ssd", "0-38")
	r.expectSpans(slow, "ssd", "6-8")
}

func TestShiftingUnitsSettle(t *testing.T) {
	for seed, raid := range []string{"none", "mirror"} {
		r, rng := newRig(t, raid, hybrid()...), rand.New(rand.NewPCG(uint64(seed), 0))
		ids := []file.ID{r.create(60 * mib), r.create(30 * mib), r.create(300 * kib)}
		for range 4 {
			for range 20 {
				from := rng.Int64N(25)
				r.heat(ids[0], 2*from, 2*from+1+rng.Int64N(8), 1<<rng.IntN(8))
				r.heat(ids[1], from, from+1+rng.Int64N(4), 1<<rng.IntN(8))
			}
			r.run()
			if report := r.converge(); report.Bytes > 6*mib || r.room("ssd") < -mib {
				t.Errorf("seed %d: a second run gave %+v, and left the room %d", seed, report, r.room("ssd"))
			}
			r.wait(36 * time.Hour)
		}
	}
}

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
		r.expectSpans(id, "ssd", "4-12")
		if r.expectHeadroom(); !strings.HasPrefix(r.spansOn(old, "ssd"), "0-1") {
			r.Errorf("the SSD has %s of the old file", r.spansOn(old, "ssd"))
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
		if spans := r.spansOn(id, "ssd"); !strings.HasSuffix(spans, " 90-96") || !strings.HasPrefix(spans, "1-2 ") {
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
	r.expectSpans(used, "ssd", "0-3 10-12")
	r.expectSpans(idle, "ssd", "0-3 10-12")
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
			r.expectSpans(id, "ssd", "")
			if now := time.Now(); offPeak {
				r.tier("offpeak", now.Format("15:04")+"-"+now.Add(time.Hour).Format("15:04")).busy(other, 40)
			} else {
				r.sleep(time.Minute)
			}
			r.expectSpans(id, "ssd", "1-3")
		})
	}
}

func TestBandwidthHasALimit(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		id := r.tier("bandwidth", "1M").createOn("reader", 40*mib)
		for seconds := int64(1); seconds <= 20; seconds++ {
			r.heat(id, 0, 40, 20)
			if r.sleep(time.Second); r.held(id)["ssd"] > (seconds+3)*mib {
				r.Fatalf("after %d s, the file is on %v", seconds, r.held(id))
			}
		}
		r.sleep(time.Minute)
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
	if w := a.Workloads[id.Volume]; w.Rate() != 100 || w.ReadShare() != 1 || w.MeanSize() != 4096 || w.RandomShare() != 1 {
		t.Errorf("got the workload %+v", w)
	}
	if o := a.Outcomes; len(o) != 1 || o[0].Before != 40960 || o[0].After != 4096000 || o[0].From[0] != "reader" || o[0].Workload.Read.Requests != 110 {
		t.Errorf("got the outcomes %+v", o)
	}
}
