package pool

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// ssdAndBucket are a small SSD, d0, and a bucket, d1.
func ssdAndBucket() []simpool.Spec { return append(simpool.Mixed(64), simpool.Remote(1024)) }

func (m *model) holders() (names []logical.DeviceName) {
	for _, d := range m.Pool.Devices() {
		if d.Metadata {
			names = append(names, d.Name)
		}
	}
	return names
}

// requestsOf returns how many requests some work makes of all buckets.
func (m *model) requestsOf(work func()) (n int) {
	for _, bucket := range m.Buckets {
		n -= bucket.Requests()
	}
	work()
	for _, bucket := range m.Buckets {
		n += bucket.Requests()
	}
	return n
}

func (m *model) rejoin(disk int) {
	m.T.Helper()
	member, err := m.Member(disk)
	m.Must(err)
	m.Must(m.Pool.Rejoin(member))
	m.Must(m.Pool.Settle(m.T.Context()))
}

func TestPowerCutsWithABucket(t *testing.T) {
	t.Parallel()
	raids := [][]string{{"none"}, {"mirror", "none"}, {"mirror", "parity:2+1"}, {"none"}}
	var bases []*model
	for i, specs := range [][]simpool.Spec{ssdAndBucket(), ssdAndBucket(), append(simpool.Mixed(64, 64), simpool.Remote(64)), {simpool.Remote(96)}} {
		bases = append(bases, used(t, raids[i][0], specs, raids[i]...))
	}
	for seed := range rounds(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := bases[seed%4].fork(t, seed)
			m.Open()
			for range 4 {
				m.Power.CutAfter(1 + m.rand.IntN(120))
				for !m.Power.Off() {
					m.run(50, raids[seed%4]...)
				}
				m.reboot()
			}
			m.Check()
		})
	}
}

func TestPowerCutAtEveryStepOfAMirrorWithABucket(t *testing.T) {
	t.Parallel()
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", ssdAndBucket()...), 0)
	base.stream(3*mib+5, "")
	base.stream(7, "")
	base.Must(base.checkpoint())
	base.Close()
	checkpoint := func(m *model) { m.unlessCut(m.checkpoint()) }
	t.Run("both", func(t *testing.T) { atEveryStep(t, base, (*model).busy, checkpoint, (*model).reboot) })
	t.Run("one lost", func(t *testing.T) {
		// What only the intent log holds would go with the SSD.
		atEveryStep(t, base, func(m *model) { m.Must(m.write(m.live()[0], 9, 300)) }, checkpoint, (*model).loseOneAndGoOn)
	})
}

func TestLocalWorkLeavesABucketAlone(t *testing.T) {
	t.Parallel()
	for raid, specs := range map[string][]simpool.Spec{"none": ssdAndBucket(), "mirror": append(simpool.Mixed(64, 64), simpool.Remote(1024))} {
		m := newModel(simpool.New(t, simpool.Config{}, raid, specs...), 0)
		m.stream(mib, "none", "tier", "remote")
		m.Must(m.checkpoint())
		m.Reopen()
		if n := m.requestsOf(func() {
			m.Must(m.sync(m.stream(3, "")))
			m.stream(8*mib, "")
			m.Must(errors.Join(m.checkpoint(), m.Pool.Tidy(t.Context())))
		}); n > 0 {
			t.Errorf("with raid %s, it made %d requests", raid, n)
		}
		m.Check()
	}
}

func TestMetadataFollowsAPolicyToABucket(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		specs    []simpool.Spec
		raid     string
		settings []string
	}{
		"too few local devices": {ssdAndBucket(), "none", []string{"raid", "mirror"}},
		"pinned":                {append(simpool.Mixed(64, 64), simpool.Remote(1024)), "mirror", []string{"tier", "remote"}},
	} {
		t.Run(name, func(t *testing.T) {
			m := newModel(simpool.New(t, simpool.Config{}, c.raid, c.specs...), 0)
			for range 1000 { // so that the index has many pages
				m.stream(0, "")
			}
			m.Must(m.checkpoint())
			id := m.stream(0, "")
			m.Must(errors.Join(m.apply(policy(id, c.settings...)), m.write(id, 0, 5), m.sync(id)))
			if len(m.holders()) != len(c.specs) {
				t.Errorf("the metadata is on %v", m.holders())
			}
			m.Abandon()
			m.Open([]int{0, 1}[:len(c.specs)-1]...)
			m.recovered()
			m.verify()
		})
	}
}

func TestMirrorGoesOnFromTheBucketAlone(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", ssdAndBucket()...), 0)
	id := m.stream(5*mib, "")
	m.Must(m.checkpoint())
	m.Reopen()
	if n := m.requestsOf(func() { m.verify(); m.Must(errors.Join(m.write(id, 0, 1), m.sync(id))) }); n > 0 {
		t.Errorf("reads and a small fsync made %d requests", n)
	}
	// A look at the bucket alone does not cost what the SSD's log holds.
	m.Abandon()
	m.Open(0)
	m.Reopen()
	m.recovered()
	m.verify()

	m.Reopen(0)
	m.Must(errors.Join(m.write(id, 7, 2), m.sync(id)))
	m.Abandon()
	m.Open(0)
	m.recovered()
	m.rejoin(0)
	m.Reopen(1)
	m.verify()
	m.Reopen()
	m.Must(m.Pool.Settle(t.Context()))
	m.Check()
}

func TestDamageMetInTheBucketAloneDoesNotCostTheLog(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", ssdAndBucket()...), 0)
	id, block := m.stream(mib, ""), make([]byte, file.BlockSize)
	m.Must(errors.Join(m.checkpoint(), m.write(id, 0, 1), m.sync(id)))
	m.Abandon()
	pattern(block, m.files[id].contents()[9], 9)
	for name, data := range m.Buckets[1].Objects() {
		m.Buckets[1].Replace(name, bytes.ReplaceAll(data, block, make([]byte, len(block))))
	}
	m.Open(0)
	if err := m.Store().Read(id, 9, [][]byte{block}, file.Internal); !errors.Is(err, file.ErrCorrupt) {
		t.Fatalf("the damaged block gave %v", err)
	}
	m.Reopen() // the count of errors has taken a checkpoint
	m.recovered()
	m.verify()
	m.scrub()
	m.Check()
}

func TestMirrorOutlivesAnOutage(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", ssdAndBucket()...), 0)
	m.run(40, "mirror")
	m.Buckets[1].SetDown(true)
	m.Must(m.sync(m.stream(9*mib, "")))
	if m.run(40, "mirror"); !m.health().Degraded {
		t.Error("the pool is not degraded")
	}
	m.Buckets[1].SetDown(false)
	m.rejoin(1)
	m.Reopen(0)
	m.verify()
}

func TestFullSSDSpillsAndKeepsRoomForTheIndex(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "none", ssdAndBucket()...), 0)
	id := m.stream(70*mib, "")
	for i := range 4000 { // attributes that outgrow what the SSD had left
		m.Must(m.apply(file.Change{Kind: file.SetAttr, File: id, Key: file.Key(fmt.Sprint(i)), Value: make([]byte, 2000)},
			file.Change{Kind: file.Write, File: id, Span: file.Span{Start: 70 * mib, End: 70*mib + 1}}))
	}
	m.stream(10*mib, "")
	m.Must(m.checkpoint())
	if !slices.Equal(m.holders(), []logical.DeviceName{"d0"}) {
		t.Errorf("the metadata is on %v", m.holders())
	}
	m.Reopen(1)
	if attrs, err := m.Store().ListAttrs(id, "0", ":", 9999); err != nil || len(attrs) != 4000 {
		t.Fatalf("without the bucket, it has %d attributes: %v", len(attrs), err)
	}
	m.Reopen()
	m.verify()
	m.Check()
}

func TestOutageDuringASpillLeavesLocalFilesWorking(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 128 << 20}, "none", ssdAndBucket()...), 0)
	local := m.stream(mib, "")
	m.Must(m.checkpoint())
	m.stream(70*mib, "")
	m.Must(m.checkpoint())
	m.Buckets[1].SetDown(true)
	doomed, err := m.create("")
	for at := file.Block(0); err == nil && at < 24*mib; at += mib {
		err = m.write(doomed, at, mib)
	}
	synced := m.stream(20, "")
	m.Must(errors.Join(err, m.sync(synced), m.Pool.Checkpoint()))
	if err := m.Store().Sync(doomed); !errors.Is(err, file.ErrIO) {
		t.Errorf("the fsync of what found no room gave %v", err)
	}
	m.Must(errors.Join(m.write(local, 9, 2), m.sync(local), m.delete(doomed), m.checkpoint()))
	m.Buckets[1].SetDown(false)
	m.rejoin(1)
	m.Reopen()
	m.verify()
	m.Check()
}
