package pool

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// bulkUp gives the index about so many more mebibytes, as many empty files would.
func (m *model) bulkUp(size int) error {
	for i := range size * 32 {
		op := make([]file.Change, 12)
		for j := range op {
			op[j] = file.Change{Kind: file.SetAttr, File: m.folder, Key: file.Key(fmt.Sprint("bulk", m.serial, i, j)), Value: make([]byte, 2000)}
		}
		if err := m.apply(op...); err != nil {
			return err
		}
	}
	return nil
}

func TestAnIndexThatNoOneDeviceHasRoomForIsWritten(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 512 << 20}, "mirror", simpool.Mixed(64, 64, 64, 64, 64, 64)...), 0)
	m.Must(m.bulkUp(6))
	id := m.stream(0, "")
	m.fill(id)
	m.Must(m.delete(id))
	m.Reopen()
	if h := m.health(); h.Degraded {
		t.Errorf("%+v", h)
	}
	m.Check()
}

func TestRemovalAndWiderPoliciesCountTheIndex(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", twoSSDs(simpool.Mixed(128, 128, 64, 64))...), 0)
	m.Must(m.bulkUp(12))
	empty, small := m.stream(0, ""), m.stream(10*mib, "")
	for m.Must(m.checkpoint()); m.free() > 56<<20; m.Must(m.checkpoint()) {
		m.stream(2*mib, "")
	}
	if err := m.Pool.Remove(t.Context(), "d0", false, nil); !errors.Is(err, file.ErrNoSpace) || m.Pool.Devices()[0].Leaving {
		t.Errorf("a removal that leaves no room for the index gave %v", err)
	}
	m.fill(m.stream(0, ""))
	m.Must(m.apply(file.Change{Kind: file.Punch, File: small, Span: file.Span{End: 2 * mib}}))
	m.Must(m.checkpoint())
	if err := m.apply(policy(empty, "raid", "mirror:3")); !errors.Is(err, file.ErrNoSpace) {
		t.Errorf("a policy that leaves no room for the index gave %v", err)
	}
	m.Check()
}

func TestAPoolIsDegradedUntilItsIndexHasTheCopiesThatItsFilesHave(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
	m.Must(m.bulkUp(1))
	c, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "log", Class: physical.HDD})
	m.Must(err)
	m.Must(m.Pool.Add([]logical.Candidate{c}))
	if h := m.health(); h.Degraded {
		t.Errorf("without redundancy: %+v", h)
	}
	id := m.stream(3, "mirror")
	if h := m.health(); !h.Degraded || !h.MetadataShort {
		t.Errorf("with a mirrored file: %+v", h)
	}
	m.Must(m.sync(id))
	if h := m.health(); h.Degraded {
		t.Errorf("after its fsync: %+v", h)
	}
	m.Abandon()
	m.survives(0)
}

func TestAFullPoolDeletesAllThatItsSnapshotsHold(t *testing.T) {
	for _, specs := range [][]simpool.Spec{simpool.Mixed(64), simpool.Mixed(64, 64)} {
		r := simpool.New(t, simpool.Config{}, []string{"none", "mirror"}[len(specs)-1], specs...)
		m := newModel(r, 0)
		var creates, deletes [][]file.Change
		for i := range 4000 {
			id, err := r.Store().NewID(logical.MainVolume)
			r.Must(err)
			name := file.Key(fmt.Sprint("a name of some length ", i))
			creates = append(creates, []file.Change{
				{Kind: file.Create, File: id}, {Kind: file.SetAttr, File: id, Key: "i", Value: make([]byte, 40)},
				file.WriteBlocks(id, 0, file.Split(make([]byte, file.BlockSize))), {Kind: file.SetAttr, File: m.folder, Key: name},
			})
			deletes = append(deletes, []file.Change{{Kind: file.Delete, File: id}, {Kind: file.RemoveAttr, File: m.folder, Key: name}})
		}
		for _, op := range creates {
			r.Must(r.Store().Apply(op))
		}
		m.snapshot()
		m.fill(m.stream(0, ""))
		for _, op := range deletes {
			r.Must(r.Store().Apply(op))
		}
		m.Check()
	}
}

func lossesOf(raid string) int {
	level, _ := file.ParseRAID(raid)
	return int(level.Spare)
}

// subsets returns all sets of up to so many of some disks.
func subsets(disks []int, most int) (sets [][]int) {
	for i := 0; i < len(disks) && most > 0; i++ {
		sets = append(sets, []int{disks[i]})
		for _, rest := range subsets(disks[i+1:], most-1) {
			sets = append(sets, append([]int{disks[i]}, rest...))
		}
	}
	return sets
}

// holdToItsWord loses each set of devices that a policy covers, in a closed pool.
func (m *model) holdToItsWord(members []int) {
	m.T.Helper()
	most := 0
	for _, id := range m.live() {
		most = max(most, lossesOf(m.files[id].raid))
	}
	for _, without := range subsets(members, most) {
		if err := m.TryOpen(true, without...); err != nil {
			m.T.Fatalf("without %v: %v", without, err)
		}
		if _, err := m.Pool.ListAttrs(m.folder, "", "\xff", 1<<20); err != nil {
			m.T.Fatalf("without %v: %v", without, err)
		}
		for _, id := range m.live() {
			if lossesOf(m.files[id].raid) >= len(without) && m.compare(id) > 0 {
				m.T.Fatalf("without %v, file %v (%s) is lost", without, id, m.files[id].raid)
			}
		}
		m.Close()
	}
}

// members returns the disks that are in the pool.
func (m *model) members() (disks []int) {
	for i := range m.Disks {
		if slices.ContainsFunc(m.Pool.Devices(), func(d logical.Device) bool { return d.Name == simpool.Name(i) }) {
			disks = append(disks, i)
		}
	}
	return disks
}

// administer does one thing to a nearly full pool. Refusals are part of the test.
func (m *model) administer() {
	raid := []string{"none", "mirror", "mirror", "parity:2+1", "mirror:3", "parity:2+2"}[m.rand.IntN(6)]
	level, _ := file.ParseRAID(raid)
	_, unmet := m.Pool.Resolve(logical.MainVolume, file.Policy{RAID: level})
	id, spec := m.live()[m.rand.IntN(len(m.live()))], simpool.Spec{MiB: 64 + 8*m.rand.IntN(3), Layout: "extent", Class: physical.Class(1 + m.rand.IntN(2))}
	var err error
	switch m.rand.IntN(8) {
	case 0, 1:
		err = m.Pool.Remove(m.T.Context(), m.someDevice(), false, nil)
	case 2:
		err = m.replace(m.someDevice(), spec)
	case 3, 4:
		if err = unmet; err == nil {
			err = m.apply(policy(id, "raid", raid))
		}
		if err == nil {
			m.files[id].raid = raid
		}
	case 5:
		err = m.bulkUp(2)
	case 6:
		for _, id := range m.live()[:len(m.live())/3] {
			m.Must(m.delete(id))
		}
	case 7:
		if err = unmet; err == nil {
			id, err = m.create(raid)
		}
		if err == nil {
			err = m.write(id, 0, 2*mib)
		}
	}
	if err != nil && !errors.Is(err, file.ErrNoSpace) && !errors.Is(err, file.ErrInvalid) && !strings.Contains(err.Error(), file.ErrNoSpace.Error()) {
		m.T.Fatal(err)
	}
}

func TestWhatIsCalledOnlineSurvivesWhatItsPoliciesCover(t *testing.T) {
	for seed := range rounds(5) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			specs := simpool.Mixed([][]int{{96, 64, 64, 64}, {64, 80, 64, 96}}[seed%2]...)
			m := newModel(simpool.New(t, simpool.Config{}, "mirror", twoSSDs(specs)...), seed)
			m.Must(m.bulkUp(3 + m.rand.IntN(12)))
			// Some seeds leave about what one device holds, and others next to nothing.
			for left := int64(1+m.rand.IntN(int(4+seed%2*40))) << 20; m.free() > left+3<<20; m.Must(m.Pool.WriteBack()) {
				m.stream(3*mib, []string{"mirror", "mirror", "parity:2+1", "none"}[m.rand.IntN(4)])
			}
			judged := 0
			for range 6 {
				m.administer()
				if m.rand.IntN(3) > 0 {
					m.Must(m.Pool.Settle(t.Context()))
				}
				m.Must(m.checkpoint())
				h, members := m.health(), m.members()
				m.Close()
				if !h.Degraded {
					judged++
					m.holdToItsWord(members)
				}
				m.Open()
			}
			t.Logf("%d of 6 states were online", judged)
		})
	}
}

func TestAPoolIsDegradedUntilAFileIsAsSafeAsItsNewPolicy(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	id := m.stream(3*mib, "none")
	m.Must(m.checkpoint())
	m.Must(m.apply(policy(id, "raid", "mirror")))
	m.Must(m.sync(id))
	m.Abandon()
	m.Must(m.TryOpen(true))
	if h := m.health(); !h.Degraded {
		t.Errorf("with the policy in the intent log: %+v", h)
	}
	m.Reopen()
	m.Close()
	m.Must(m.TryOpen(true))
	if h := m.health(); !h.Degraded || h.Pending != 1 {
		t.Errorf("before any pass: %+v", h)
	}
	m.Reopen()
	m.Must(m.Pool.Settle(t.Context()))
	m.Must(m.apply(policy(id, "raid", "none")))
	m.Must(m.checkpoint())
	if h := m.health(); h.Degraded || h.Pending != 1 {
		t.Errorf("on the way to less redundancy: %+v", h)
	}
}

// A lone device gives every page of the index a twin, but not out of the room for deletes.
func TestTwinsLeaveAFullPoolItsReserve(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	m.Must(m.bulkUp(12))
	filler := m.stream(0, "")
	m.fill(filler)
	m.Reopen(0)
	m.Must(m.Pool.Settle(t.Context()))
	if d := m.Pool.Devices()[1]; d.Used > d.Size+256<<10 {
		t.Errorf("%d of %d bytes are used", d.Used, d.Size)
	}
	m.Must(m.delete(filler))
	m.Must(m.checkpoint())
	m.Must(m.Pool.Settle(t.Context()))
	m.Check()
}

func TestASmallDeviceIsNotFilledWithACopyOfTheIndexThatNoPolicyNeeds(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(512)...), 0)
	m.Must(m.bulkUp(64))
	c, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "extent", Class: physical.SSD})
	m.Must(err)
	m.Must(m.Pool.Add([]logical.Candidate{c}))
	m.Must(m.Pool.Settle(t.Context()))
	for range 300 {
		m.stream(1, "")
	}
	m.Check()
}
