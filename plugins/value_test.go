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

// onSSD lists the mebibytes of a file that have a piece on the SSD.
func (r *rig) onSSD(id file.ID) string {
	r.Helper()
	var spans []string
	r.must(r.pool.Ranges(id, file.Whole(), func(at logical.Range) bool {
		if !at.Whole || len(at.Held) != at.RAID.Width() {
			r.Errorf("the range %+v lacks redundancy", at)
		}
		if at.Held["ssd"] > 0 {
			spans = append(spans, fmt.Sprintf("%d-%d", at.Span.Start.Bytes()/mib, at.Span.End.Bytes()/mib))
		}
		return true
	}))
	return strings.Join(spans, " ")
}

func (r *rig) expectOnSSD(id file.ID, want string) {
	r.Helper()
	if got := r.onSSD(id); got != want {
		r.Errorf("the SSD has %q of file %v, want %q: %s", got, id, want, r.explain(id).Reason)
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
			r.expectOnSSD(id, "")
			if report := r.converge(); dry.Count != 2 || report.Count != 2 || dry.Saving < 200*time.Millisecond || dry.Moves[1].Span.Start.Bytes() != 10*mib {
				t.Errorf("got %+v after the dry run %+v", report, dry)
			}
			r.expectOnSSD(id, "3-6 10-11")

			r.heat(id, 6, 10, 30)
			r.converge()
			r.expectOnSSD(id, "3-11")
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
			r.run()
			if r.held(ids[0])["ssd"]+r.held(ids[1])["ssd"] > 0 {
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
	r.converge()
	if r.held(dear)["ssd"] > 3*mib {
		t.Errorf("units of like worth took turns: %v", r.held(dear))
	}
	r.expectReason(dear, "no room")
	if last := r.explain(dear).Ratings[4]; last.Value <= 0 || last.Value >= last.Bar || last.Bar < r.explain(plain).Ratings[14].Value {
		t.Errorf("got the rating %+v", last)
	}
	r.heat(dear, 0, 10, 8)
	r.converge()
	r.expectOn(dear, "ssd")
	if spans := r.onSSD(plain); !strings.HasSuffix(spans, fmt.Sprint("-", n)) || r.held(plain)["reader"] > 13*mib {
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
	r.expectHeadroom()
	if !strings.HasPrefix(r.onSSD(id), "0-2 ") {
		t.Errorf("the SSD has %s", r.onSSD(id))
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
		r.expectOnSSD(sunk, "1-3")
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
	r.expectOnSSD(fast, "0-38")
	r.expectOnSSD(slow, "6-8")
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
