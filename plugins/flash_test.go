package plugins

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/logical"
	"loris/physical"
	"loris/plugins/assign"
	"loris/plugins/classify"
	"loris/plugins/mapping"
)

// caching is background, in a pool that makes cached copies.
func caching(t *testing.T, specs []spec, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "none", specs...)
		r.options.Manual, r.options.Now = false, nil
		r.restart()
		r.pool.UseFlash(r.engine.mover.Permit)
		test(r)
	})
}

// reread reads pages all over the first mebibytes of a file, as a program would, and reports that.
func (r *rig) reread(id file.ID, units, rounds int) {
	r.Helper()
	page := file.Split(make([]byte, file.BlockSize))
	for range rounds {
		var uses []file.Use
		for start := file.Block(0); start < file.Block(units)*file.UseBlocks; start += file.UseBlocks {
			const reads = 4
			for i := range file.Block(reads) {
				r.must(r.pool.Read(id, start+50*i, page, file.Requested))
			}
			uses = append(uses, file.Use{
				File: id, Start: start, Size: int64(units) * mib, Touched: 0x249,
				Read: file.Traffic{Requests: reads, Bytes: reads * file.BlockSize, Seeks: reads}, Fetched: file.Fetches{Count: reads},
			})
		}
		r.settle()
		r.engine.ObserveUses(uses)
		r.sleep(time.Second)
	}
}

func (r *rig) cached() (bytes int64) {
	for _, d := range r.pool.Devices() {
		bytes += d.Cached
	}
	return bytes
}

func TestHotReadsAreCachedAndNotMoved(t *testing.T) {
	caching(t, hybrid(), func(r *rig) {
		table := r.createOn("reader", 8*mib)
		r.reread(table, 8, 10)
		r.sleep(time.Minute)
		r.expectOn(table, "reader")
		r.expectReason(table, "cached copy on ssd")
		a := r.engine.Activity()
		if r.cached() != 8*mib || a.Written != 8*mib || a.Promotions != 0 || a.Requests != 320 || a.Fast != 320-32 {
			r.Errorf("%d bytes are cached and %d written, and the counts are %+v", r.cached(), a.Written, a.Counters)
		}
	})
}

func TestCachedCopiesHeedThePolicyAndTheDaysWrites(t *testing.T) {
	for _, c := range []struct {
		key, value string
		want       int64
	}{{"policy", "off", 0}, {"policy", "rank", 0}, {"writes", "3M", 3 * mib}} {
		caching(t, hybrid(), func(r *rig) {
			r.tier(c.key, c.value).reread(r.createOn("reader", 8*mib), 8, 2)
			if r.cached() != c.want || c.want > 0 && r.engine.Resting() == "" {
				r.Errorf("with %s=%s, %d bytes are cached, and tiering is paused as %q", c.key, c.value, r.cached(), r.engine.Resting())
			}
		})
	}
}

func TestColdDataMakesWayForANewHotSet(t *testing.T) {
	caching(t, hybrid(), func(r *rig) {
		table := r.createOn("reader", 32*mib)
		r.create(r.room("ssd") - mib)
		r.settle()
		r.reread(table, 32, 5)
		if a := r.engine.Activity(); r.cached() != 32*mib || a.Demotions > 4 {
			r.Errorf("after five seconds and %d demotions, %d MiB are cached", a.Demotions, r.cached()/mib)
		}
	})
}

func TestColdDataMovesDownInLargeBatches(t *testing.T) {
	caching(t, hybrid(), func(r *rig) {
		r.create(r.room("ssd") - mib)
		var batches, demoted int64
		for range 32 {
			r.create(mib)
			r.settle()
			r.sleep(time.Minute)
			if now := r.engine.Counters().DemotedBytes; now > demoted {
				batches, demoted = batches+1, now
			}
		}
		if batches == 0 || batches > 3 {
			r.Errorf("%d MiB went down in %d batches", demoted/mib, batches)
		}
	})
}

func TestNoShardIsPromotedToALoneSSD(t *testing.T) {
	r := newRig(t, "parity:2+1", append(hybrid(), nominal("third", 256, physical.HDD, "extent"))...)
	r.pool.UseFlash(r.engine.mover.Permit)
	table := r.create(4 * mib)
	r.settle()
	r.must(r.pool.Move(context.Background(), []logical.Move{{File: table, To: []logical.DeviceName{"reader", "writer", "third"}}}, nil))
	r.readAtRandom(table, 2000)
	_, err := r.engine.Run(context.Background(), false, nil)
	r.must(err)
	if r.held(table)["ssd"] != 0 {
		r.Errorf("the file is on %v", r.held(table))
	}
	r.expectReason(table, "gets a cached copy")
}

// diskFirst is an assigner that thinks better of one disk than its speeds suggest.
type diskFirst struct{}

func (diskFirst) Rank(mapping.Need, classify.Lists) assign.Ranking {
	return assign.Ranking{{"writer"}, {"ssd"}, {"reader"}}
}

func TestTheAssignerDecidesUnderValue(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	r.options.Policies = map[string]Policy{"value": {Assigner: diskFirst{}}}
	r.restart()
	table := r.createOn("ssd", 4*mib)
	r.readAtRandom(table, 2000)
	_, err := r.engine.Run(context.Background(), false, nil)
	r.must(err)
	r.expectOn(table, "writer")
}
