package plugins

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/logical"
	"loris/physical"
	"loris/plugins/internal/mover"
)

func TestEachKindReachesItsDevice(t *testing.T) {
	const small, large = 16 * kib, 4 * mib
	rows := []struct {
		kind file.Type
		size int64
		use  file.Session
		want logical.DeviceName
	}{
		{file.SmallRead, small, file.Session{Read: streamed(small)}, "ssd"},
		{file.SmallWrite, small, file.Session{Write: streamed(small)}, "writer"},
		{file.SmallReadWrite, small, file.Session{Read: streamed(small), Write: streamed(small)}, "ssd"},
		{file.LargeReadSequential, large, file.Session{Read: streamed(large)}, "reader"},
		{file.LargeReadRandom, large, file.Session{Read: scattered(50)}, "ssd"},
		{file.LargeWriteSequential, large, file.Session{Write: streamed(large)}, "writer"},
		{file.LargeWriteRandom, large, file.Session{Write: scattered(50)}, "writer"},
		{file.LargeReadWriteSequential, large, file.Session{Read: streamed(large), Write: streamed(large)}, "writer"},
		{file.LargeReadWriteRandom, large, file.Session{Read: scattered(50), Write: scattered(50)}, "ssd"},
	}
	for _, start := range tableOne() {
		t.Run(string(start.name), func(t *testing.T) {
			r := ranked(t, "none", tableOne()...)
			var ids []file.ID
			for _, row := range rows {
				id := r.createOn(start.name, row.size)
				r.observe(id, file.Session{Created: true, Write: streamed(row.size)})
				r.observe(id, row.use)
				ids = append(ids, id)
			}
			r.converge()
			for i, row := range rows {
				r.expectOn(ids[i], row.want)
				f, err := r.pool.Describe(ids[i])
				r.must(err)
				if x := r.explain(ids[i]); f.Type != row.kind || x.Type != row.kind || !slices.Equal(x.Wants, []logical.DeviceName{row.want}) {
					t.Errorf("%v: the pool has the type %v, and the explanation is %+v", row.kind, f.Type, x)
				}
			}
		})
	}
}

func TestColdFilesAreLeftAlone(t *testing.T) {
	r := ranked(t, "none", tableOne()...)
	filled, unknown, faded := r.create(4*mib), r.createOn("writer", 8*kib), r.createOn("reader", 2*mib)
	r.readAtRandom(faded, 20)
	r.wait(30 * 24 * time.Hour)
	r.observe(filled, file.Session{Created: true, Write: streamed(4 * mib)})
	if report := r.run(); report.Count != 0 {
		t.Errorf("got the moves %+v", report.Moves)
	}
	for _, id := range []file.ID{filled, unknown, faded} {
		r.expectReason(id, "no use")
	}
	r.expectReason(r.create(0), "no data")
}

func TestMostTimePerByteWins(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	size := r.room("ssd") / 2 / mib * mib
	film, table, index := r.createOn("writer", size), r.createOn("writer", size), r.createOn("reader", size-2*mib)
	r.observe(film, file.Session{Read: streamed(size)})
	r.converge()
	r.expectOn(film, "ssd")

	r.readAtRandom(table, 500)
	r.readAtRandom(index, 2000)
	report := r.converge()
	r.expectOn(table, "ssd")
	r.expectOn(index, "ssd")
	if held := r.held(film); held["reader"] < size-4*mib || held["writer"] != 0 {
		t.Errorf("the film is on %v", held)
	}
	r.expectReason(film, "no room")
	if report.Saving < 15*time.Second || report.Bytes < 2*size {
		t.Errorf("got the report %+v", report)
	}
	if a, b := r.explain(index).Value, r.explain(table).Value; a <= b || b <= r.explain(film).Value {
		t.Errorf("the values %v and %v are out of order", a, b)
	}
}

func TestImportanceAndAgeWeigh(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	size := r.room("ssd") - 2*mib
	busy, dear := r.createOn("reader", size), r.createOn("reader", size, "importance=high")
	mostly := func(id file.ID) {
		t.Helper()
		r.converge()
		if r.held(id)["ssd"] < size-2*mib {
			t.Errorf("file %v is on %v", id, r.held(id))
		}
	}
	r.readAtRandom(busy, 2000)
	r.readAtRandom(dear, 1000)
	mostly(dear)

	r.readAtRandom(busy, 2400)
	if report := r.run(); report.Count != 0 {
		t.Errorf("files of like worth took turns: %+v", report.Moves)
	}
	r.wait(4 * 24 * time.Hour)
	r.readAtRandom(busy, 500)
	mostly(busy)
}

func TestHeadroomTakesColdFilesAndNoMore(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	hot, written := r.create(4*mib), r.create(2*mib)
	r.readAtRandom(hot, 10)
	r.observe(written, file.Session{Created: true, Write: streamed(2 * mib)})
	cold := r.fill()

	dry, err := r.engine.Run(t.Context(), true, nil)
	r.must(err)
	if r.held(cold[0])["ssd"] != 4*mib || dry.Count == 0 {
		t.Errorf("the dry run gave %+v", dry)
	}
	var done, total int64
	report, err := r.engine.Run(t.Context(), false, func(d, all int64) {
		if d < done || d > all {
			t.Errorf("progress went from %d to %d of %d", done, d, all)
		}
		done, total = d, all
	})
	r.must(err)
	if report.Count != dry.Count || report.Bytes != dry.Bytes || done != report.Bytes || total != done {
		t.Errorf("got %+v after %d of %d bytes, and the dry run %+v", report, done, total, dry)
	}
	r.expectHeadroom()
	r.expectOn(hot, "ssd")
	r.expectOn(written, "ssd")
	r.expectOn(report.Moves[0].File, "reader")
	r.expectReason(report.Moves[0].File, "headroom")
}

func TestEvictionSuitsTheType(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	read, written := r.create(2*mib), r.create(2*mib)
	r.observe(read, file.Session{Read: streamed(2 * mib)})
	r.observe(written, file.Session{Write: scattered(10)})
	r.wait(30 * 24 * time.Hour)
	for _, id := range r.fill() {
		r.readAtRandom(id, 100)
	}
	r.converge()
	r.expectOn(read, "reader")
	r.expectOn(written, "writer")
}

func TestALargeFileMovesInPart(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	big := r.createOn("writer", 60*mib)
	for at := int64(1); at < 40; at++ {
		r.must(r.write(big, at<<32, at<<32+300*kib))
	}
	r.must(r.pool.Move(t.Context(), []logical.Move{{File: big, To: []logical.DeviceName{"writer"}}}, nil))
	r.readAtRandom(big, 5000)
	report := r.converge()
	r.expectOn(big, "ssd", "reader")
	r.expectHeadroom()
	if report.Count != 2 {
		t.Errorf("got the moves %+v", report.Moves)
	}
}

func TestPiecesTakeTheBestDevices(t *testing.T) {
	specs := append(hybrid(), nominal("other", 128, physical.HDD, "log"))
	for raid, want := range map[string][]logical.DeviceName{"mirror": {"ssd", "reader"}, "parity:2+1": {"ssd", "reader", "writer"}} {
		t.Run(raid, func(t *testing.T) {
			r := ranked(t, raid, specs...)
			id := r.create(8 * mib)
			slow := []logical.DeviceName{"writer", "other", "reader"}[:len(want)]
			r.must(r.pool.Move(t.Context(), []logical.Move{{File: id, To: slow}}, nil))
			r.readAtRandom(id, 100)
			r.converge()
			if held := r.held(id); len(held) != len(want) || held["ssd"] == 0 || held["reader"] == 0 {
				t.Errorf("it is on %v, want %v", held, want)
			}
			for r.room("ssd") > -2*mib {
				r.create(4 * mib)
			}
			r.converge()
			r.expectHeadroom()
			if health, _ := r.pool.Health(); health.Degraded || r.held(id)["ssd"] < 4*mib {
				t.Errorf("the health is %+v, and the file is on %v", health, r.held(id))
			}
		})
	}
}

func TestTwoFastDevices(t *testing.T) {
	twin := hybrid()[0]
	twin.name, twin.speeds.RandomRead = "twin", 1.02*twin.speeds.RandomRead
	r := ranked(t, "mirror", append(hybrid(), twin)...)
	single := r.create(2*mib, "raid=none", "tier=ssd")
	r.set(single, "tier=auto")
	r.readAtRandom(single, 100)
	if report := r.run(); report.Count != 0 {
		t.Errorf("a file moved between equals: %+v", report.Moves)
	}
	r.fill()
	r.converge()
	if r.room("ssd") < -mib/2 || r.room("twin") < -mib/2 {
		t.Errorf("the devices are %+v", r.pool.Devices())
	}
}

func TestManySmallFiles(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	var ids []file.ID
	for range 4500 {
		ids = append(ids, r.create(4*kib))
	}
	r.fill()
	var away []logical.Move
	for _, id := range ids[:2500] {
		away = append(away, logical.Move{File: id, To: []logical.DeviceName{"writer"}})
		r.observe(id, file.Session{Read: streamed(4 * kib)})
	}
	r.must(r.pool.Move(t.Context(), away, nil))
	r.fill()
	flushes := r.disks[0].Counts().Flushes
	report := r.run()
	flushes = r.disks[0].Counts().Flushes - flushes
	if report.Count < 2500 || len(report.Moves) != mover.MaxReported || flushes > 100 {
		t.Errorf("%d moves, of which %d are listed, took %d flushes", report.Count, len(report.Moves), flushes)
	}
	r.expectOn(ids[0], "ssd")
	r.expectOn(ids[2499], "ssd")
	r.expectHeadroom()
}

func TestScrapsOfRoomAreNotFoughtOver(t *testing.T) {
	r := ranked(t, "none", hybrid()...)
	lesser := r.create(2 * mib)
	r.readAtRandom(lesser, 1)
	r.create(r.room("ssd")-mib/2, "tier=ssd")
	r.readAtRandom(r.createOn("reader", 20*mib), 5000)
	if report := r.run(); report.Count != 0 {
		t.Errorf("got the moves %+v", report.Moves)
	}
}

func TestRandomUseSettles(t *testing.T) {
	for seed, raid := range []string{"none", "mirror", "none", "stripe:2"} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, rng := ranked(t, raid, hybrid()...), rand.New(rand.NewPCG(uint64(seed), 0))
			var ids []file.ID
			for range 40 {
				ids = append(ids, r.create(4*kib<<rng.IntN(13)))
			}
			for range 4 {
				for range 25 {
					uses := []file.Session{{Read: scattered(1 << rng.IntN(10))}, {Write: scattered(1 << rng.IntN(10))}, {Read: streamed(mib)}}
					r.observe(ids[rng.IntN(len(ids))], uses[rng.IntN(len(uses))])
				}
				// A second run may fill the scraps of room that the first has left.
				r.run()
				if report := r.converge(); report.Bytes > 6*mib || r.room("ssd") < -mib {
					t.Errorf("a second run gave %+v, and left the room %d", report, r.room("ssd"))
				}
				r.wait(36 * time.Hour)
			}
		})
	}
}
