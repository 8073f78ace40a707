package pool

import (
	"errors"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func TestWiderPolicyForDataStillInTheCache(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 256 << 20}, "none", simpool.Mixed(64, 64, 64)...), 0)
	m.stream(file.BlocksFor(m.free())-30*mib, "")
	m.Must(m.checkpoint())
	id := m.stream(24*mib, "")
	if err := m.apply(policy(id, "raid", "mirror:3")); !errors.Is(err, file.ErrNoSpace) {
		m.Must(err)
	}
	m.Must(m.checkpoint())
	m.verify()
}

func TestOnePassTellsWhetherAPolicyLacksRoom(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 128)...), 0)
	id := m.stream(40*mib, "", "tier", "d1")
	m.Must(m.checkpoint())
	m.Must(m.apply(policy(id, "raid", "mirror")))
	m.stream(30*mib, "", "tier", "d0") // takes the room before the pass comes
	m.Must(m.Pool.Settle(t.Context()))
	if h := m.health(); !errors.Is(h.Stalled, file.ErrNoSpace) || h.Weak == 0 {
		t.Errorf("under mirror, the health is %+v", h)
	}
	m.Must(m.apply(policy(id, "raid", "none")))
	m.Must(m.Pool.Settle(t.Context()))
	if h := m.health(); h != (logical.Health{}) {
		t.Errorf("under none, the health is %+v", h)
	}
	m.verify()
}

func TestAWiderPolicyMustFitStoredAndCachedDataTogether(t *testing.T) {
	for _, stored := range []file.Block{0, 20 * mib, 40 * mib, 60 * mib, 80 * mib} {
		m := newModel(simpool.New(t, simpool.Config{CacheSize: 512 << 20}, "none", simpool.Mixed(64, 128)...), 0)
		id := m.stream(stored, "", "tier", "d1")
		m.Must(m.checkpoint())
		for at := stored; at < 80*mib; at += mib {
			m.Must(m.write(id, at, mib))
		}
		if err := m.apply(policy(id, "raid", "mirror")); !errors.Is(err, file.ErrNoSpace) {
			t.Errorf("with %d MiB stored, a mirror that cannot fit gives %v", stored/mib, err)
		}
		m.verify()
	}
}

func TestFsyncAfterBackgroundWidening(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{Background: true}, "mirror", simpool.Mixed(64, 64, 64)...), 0)
	id := m.stream(10, "")
	m.Must(m.checkpoint())
	time.Sleep(200 * time.Millisecond) // for the first pass of background work to end
	m.Must(m.apply(policy(id, "raid", "mirror:3")))
	m.Must(m.Pool.WriteBack())
	for m.health().Pending > 0 {
		time.Sleep(10 * time.Millisecond)
	}
	fresh := m.stream(10, "mirror:3")
	m.Must(m.sync(fresh))
	m.Abandon()
	for disk := range 3 {
		m.Must(m.TryOpen(true, disk, (disk+1)%3))
		if m.compare(fresh) > 0 {
			t.Error("the file cannot be read")
		}
		m.Close()
	}
}

func TestWiderPolicyThenMoreWrites(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 512 << 20}, "none", simpool.Mixed(64, 64, 64)...), 0)
	m.stream(file.BlocksFor(m.free())-70*mib, "")
	m.Must(m.checkpoint())
	m.Must(m.apply(policy(m.stream(18*mib, ""), "raid", "mirror:3")))
	m.fill(m.stream(0, ""))
	m.Must(m.checkpoint())
	m.verify()
}

func TestOverwriteUnderANarrowedPolicy(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 512 << 20}, "none", simpool.Mixed(64, 64, 64)...), 0)
	id := m.stream(file.BlocksFor(m.free())/3-12*mib, "mirror:3")
	m.Must(m.checkpoint())
	m.Must(m.apply(policy(id, "raid", "none")))
	for at := file.Block(0); at < 30*mib; at += mib {
		if err := m.write(id, at, mib); !errors.Is(err, file.ErrNoSpace) {
			m.Must(err)
		}
	}
	m.Must(m.checkpoint())
	m.verify()
}

func TestPoliciesThatTogetherDoNotFitAreRefused(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64, 64, 64)...), 0)
	for range 6 {
		m.stream(25*mib, "")
	}
	m.Must(m.checkpoint())
	accepted := 0
	for _, id := range m.live() {
		if err := m.apply(policy(id, "raid", "mirror")); !errors.Is(err, file.ErrNoSpace) {
			m.Must(err)
			accepted++
		}
	}
	m.Must(m.Pool.Settle(t.Context()))
	if accepted != 3 || m.health().Pending > 0 || m.health().Degraded {
		t.Errorf("%d were accepted: %+v", accepted, m.health())
	}
	m.Check()
}

func TestNarrowerPolicyFreesAFullPool(t *testing.T) {
	for raid, slack := range map[string]file.Block{"none": 0, "raid5": 4 * mib} {
		m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(128, 128, 128)...), 0)
		id := m.stream(0, "")
		blocks := m.fill(id)
		m.Must(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: blocks - slack, End: blocks}}))
		m.Must(m.apply(policy(id, "raid", raid)))
		m.Must(m.Pool.Settle(t.Context()))
		if m.health().Pending > 0 || m.free() < 15<<20 {
			t.Errorf("%s: %d bytes are free: %+v", raid, m.free(), m.health())
		}
		m.verify()
		m.Check()
	}
}
