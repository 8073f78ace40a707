package plugins

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"loris/file"
	"loris/logical"
	"loris/physical"
)

func TestPins(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	up, down := r.create(8*mib, "tier=ssd"), r.create(4*mib, "tier=hdd")
	r.readAtRandom(down, 5000)
	for _, id := range r.fill() {
		r.readAtRandom(id, 1000)
	}
	late := r.create(12*mib, "tier=ssd")
	r.settle()
	r.expectReason(late, "no room")
	r.converge()
	r.expectOn(up, "ssd")
	r.expectOn(late, "ssd")
	r.expectOn(down, "reader")
	r.expectHeadroom()
	r.expectReason(late, "pinned to ssd")
	r.expectReason(r.create(mib, "tier=ssd", "raid=mirror"), "too few devices")
}

func TestPinsMayTakeTheHeadroom(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	ids := r.fill("tier=ssd")
	if report := r.run(); !strings.Contains(report.Resting, "pinned") || r.engine.Resting() != report.Resting {
		t.Errorf("got the report %+v", report)
	}
	for _, id := range ids[:len(ids)-1] {
		r.expectOn(id, "ssd")
	}
}

func TestAFileMovedByHandStays(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	r.options.Dir = t.TempDir()
	r.restart()
	hot, cold := r.create(4*mib), r.createOn("reader", 4*mib)
	r.readAtRandom(hot, 1000)
	open := file.Session{File: hot, Start: r.now(), End: r.now().Add(time.Minute), Size: 4 * mib, Read: scattered(1000)}
	r.wait(time.Second)
	for range 2 {
		r.must(r.engine.Migrate(t.Context(), hot, []logical.DeviceName{" Writer"}, nil))
	}
	r.must(r.engine.Migrate(t.Context(), cold, []logical.DeviceName{"ssd"}, nil))
	r.engine.Observe(open)
	r.restart()
	r.observe(hot, file.Session{Read: streamed(4 * mib)})
	r.fill()
	r.converge()
	r.expectOn(hot, "writer")
	r.expectOn(cold, "ssd")
	r.expectReason(hot, "by hand")
	if moves := r.explain(hot).Moves; len(moves) != 1 || moves[0].Bytes != 4*mib || moves[0].From[0] != "ssd" || moves[0].To[0] != "writer" {
		t.Errorf("got the moves %+v", moves)
	}

	r.readAtRandom(hot, 1000)
	r.converge()
	r.expectOn(hot, "ssd")
	r.readAtRandom(r.createOn("reader", 60*mib), 1000)
	r.converge()
	r.expectOn(cold, "reader")
}

func TestMigrateRefuses(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	big := r.createOn("reader", 64*mib)
	for name, want := range map[logical.DeviceName]error{"ssd": file.ErrNoSpace, "tape": file.ErrInvalid} {
		if err := r.engine.Migrate(t.Context(), big, []logical.DeviceName{name}, nil); !errors.Is(err, want) {
			t.Errorf("to %s: got %v, want %v", name, err, want)
		}
	}
	if err := r.engine.Migrate(t.Context(), big.Next(), []logical.DeviceName{"ssd"}, nil); !errors.Is(err, file.ErrNotFound) {
		t.Errorf("got %v for a file that does not exist", err)
	}
	r.expectOn(big, "reader")
	r.expectReason(big, "no use")
}

func TestAMirrorWithNowhereToGo(t *testing.T) {
	r := newRig(t, "mirror", hybrid()[:2]...)
	for r.room("ssd") > -2*mib {
		r.create(2 * mib)
	}
	if report := r.run(); report.Count != 0 || !strings.Contains(report.Resting, "too few") {
		t.Errorf("got the report %+v", report)
	}
}

func TestOffStillLearns(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	r.must(r.engine.Set(map[string]string{" Policy": "OFF "}))
	id := r.createOn("reader", 2*mib)
	r.readAtRandom(id, 100)
	if report := r.run(); report.Count != 0 || report.Resting == "" || r.explain(id).Type != file.LargeReadRandom {
		t.Errorf("got %+v and %+v", report, r.explain(id))
	}
	r.must(r.engine.Set(map[string]string{"policy": "rank"}))
	r.run()
	r.expectOn(id, "ssd")
}

func TestSettingsLiveInThePool(t *testing.T) {
	r := newRig(t, "none", nominal("one", 64, physical.HDD, "extent"))
	r.must(r.engine.Set(map[string]string{"HEADROOM": " 25 %", "interval": "90s"}))
	if err := r.engine.Set(map[string]string{"halflife": "2h", "policy": "best"}); !errors.Is(err, file.ErrInvalid) {
		t.Errorf("got %v for a bad policy", err)
	}
	r.must(r.pool.SetSettings(map[string]string{"tier.policy": "future"}))
	r.remount(false, r.disks)
	want := map[string]string{
		"policy": "value", "headroom": "25%", "interval": "1m30s", "halflife": "24h", "period": "1h", "bandwidth": "64M", "writes": "256G", "offpeak": "none",
	}
	if got := r.engine.Settings(); !maps.Equal(got, want) || !strings.Contains(r.journal.String(), "future") {
		t.Errorf("got %v and the log %q", got, r.journal.String())
	}
}

func TestReadOnlyChangesNothing(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	id := r.createOn("reader", 2*mib)
	r.remount(true, r.disks)
	r.readAtRandom(id, 100)
	_, err := r.engine.Run(t.Context(), false, nil)
	for _, err := range []error{err, r.engine.Set(map[string]string{"policy": "off"}), r.engine.Migrate(t.Context(), id, []logical.DeviceName{"ssd"}, nil)} {
		if !errors.Is(err, file.ErrReadOnly) {
			t.Errorf("got %v", err)
		}
	}
	report, err := r.engine.Run(t.Context(), true, nil)
	if err != nil || report.Count != 1 || !slices.Equal(report.Moves[0].To, []logical.DeviceName{"ssd"}) || r.journal.String() != "" {
		t.Errorf("the dry run gave %+v, %v and the log %q", report, err, r.journal.String())
	}
}

func TestRunEndsWithItsContext(t *testing.T) {
	r := newRig(t, "none", hybrid()...)
	id := r.createOn("reader", 40*mib)
	r.readAtRandom(id, 1000)
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := r.engine.Run(ctx, false, func(int64, int64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	r.run()
	r.expectOn(id, "ssd")
	r.must(r.engine.Close())
	r.engine.Observe(file.Session{File: id})
	if _, err := r.engine.Run(t.Context(), false, nil); err == nil {
		t.Error("a closed engine ran")
	}
}
