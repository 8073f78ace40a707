package pool

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	btree "loris/internal/lib/tree"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// leavesOf returns the blocks of a disk at which leaves begin whose keys are all of one kind.
func leavesOf(d *simdev.Disk, kind byte) []file.Block {
	return slices.DeleteFunc(inUse(d), func(at file.Block) bool {
		keys := 0
		err := btree.LeafEntries(slices.Concat(d.Peek(at), d.Peek(at+1)), func(key, _ []byte) error {
			keys++
			if len(key) == 0 || key[0] != kind {
				return file.ErrInvalid
			}
			return nil
		})
		return err != nil || keys == 0
	})
}

// frozenMirror is a closed mirror of small files, of which two snapshots hold the first version.
type frozenMirror struct {
	*model
	snapshots []file.VolumeID
	// want has the contents of each file, in the volume and in the snapshots.
	want map[file.ID][]byte
}

// newFrozenMirror overwrites so many of each file's two blocks after the snapshots.
func newFrozenMirror(t *testing.T, overwritten file.Block) frozenMirror {
	m := frozenMirror{model: newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0), want: map[file.ID][]byte{}}
	for range 300 {
		m.stream(2, "")
	}
	for _, name := range []string{"first", "second"} {
		s, err := m.Pool.CreateSnapshot(logical.MainVolume, name)
		m.Must(err)
		m.snapshots = append(m.snapshots, s.ID)
	}
	for _, id := range m.live() {
		for _, s := range m.snapshots {
			m.want[file.ID{Volume: s, Number: id.Number}] = m.twoBlocks(id)
		}
		if overwritten > 0 {
			m.Must(m.write(id, 0, overwritten))
		}
		m.want[id] = m.twoBlocks(id)
	}
	m.Close()
	return m
}

func (m *model) twoBlocks(id file.ID) []byte {
	got := make([]byte, 2*file.BlockSize)
	m.Must(m.Store().Read(id, 0, file.Split(got), file.Internal))
	return got
}

// without returns a copy whose second half has lost a leaf with keys of some kind.
func (m frozenMirror) without(t *testing.T, kind byte) frozenMirror {
	m.model = m.fork(t, 0)
	m.Disks[1].FlipBit(leavesOf(m.Disks[1], kind)[0], 100)
	return m
}

// changed returns the files that no longer read as they did.
func (m frozenMirror) changed() (ids []file.ID) {
	for id, want := range m.want {
		if !bytes.Equal(m.twoBlocks(id), want) {
			ids = append(ids, id)
		}
	}
	return ids
}

// mustName fails unless each file that has changed is both reported and listed. It
// returns how many those are.
func (m frozenMirror) mustName(losses []logical.Loss) int {
	m.T.Helper()
	listed, err := m.Pool.LostFiles(len(m.want))
	m.Must(err)
	changed := m.changed()
	for _, id := range changed {
		reported := slices.ContainsFunc(losses, func(l logical.Loss) bool { return l.File == id })
		if !reported || !slices.Contains(listed, id) {
			m.T.Fatalf("file %v reads wrong; reported: %v, listed: %v", id, reported, slices.Contains(listed, id))
		}
	}
	return len(changed)
}

func TestRepairNamesAFileInEverySnapshotThatLosesIt(t *testing.T) {
	base := newFrozenMirror(t, 1)
	for what, kind := range map[string]byte{"range maps": 'r', "dead versions": 'h', "placements": 'p'} {
		t.Run(what, func(t *testing.T) {
			changed := 0
			for _, leaf := range leavesOf(base.Disks[1], kind) {
				m := base
				m.model = base.fork(t, 0)
				m.Disks[1].FlipBit(leaf, 100)
				losses, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
				m.Must(err)
				changed += m.mustName(losses)
				m.Close()
			}
			if changed == 0 {
				t.Error("nothing was lost")
			}
		})
	}
}

func TestRepairNamesTheLossesOfAVolumeThatIsHalfRolledBack(t *testing.T) {
	base := newFrozenMirror(t, 1)
	m := base
	for n, begun := 1, false; !begun; n++ {
		m.model = base.fork(t, 0)
		m.Open()
		m.Power.CutAfter(n)
		if m.Pool.Rollback(m.snapshots[1]) == nil {
			t.Fatal("the rollback had no middle")
		}
		m.Abandon()
		finished, id := m.fork(t, 0), m.live()[0]
		finished.Open()
		begun = !bytes.Equal(finished.twoBlocks(id), m.want[id])
		finished.Close()
	}
	m = m.without(t, 'r')
	losses, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
	m.Must(err)
	for _, id := range m.live() {
		m.want[id] = m.want[file.ID{Volume: m.snapshots[1], Number: id.Number}]
	}
	if m.mustName(losses) == 0 {
		t.Error("nothing was lost")
	}
}

func TestARollbackWaitsForARepairAndListsTheLossesThatItBringsBack(t *testing.T) {
	m := newFrozenMirror(t, 1).without(t, 'h')
	m.Open(0)
	if err := m.Pool.Rollback(m.snapshots[0]); !errors.Is(err, file.ErrCorrupt) || len(m.Pool.Snapshots(logical.MainVolume)) != 2 {
		t.Fatalf("before the repair: %v", err)
	}
	m.Abandon()
	_, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
	m.Must(err)
	m.Must(m.Pool.Rollback(m.snapshots[1]))
	listed, err := m.Pool.LostFiles(len(m.want))
	m.Must(err)
	in := func(volume file.VolumeID) int {
		return len(slices.DeleteFunc(slices.Clone(listed), func(id file.ID) bool { return id.Volume != volume }))
	}
	if in(logical.MainVolume) == 0 || in(logical.MainVolume) != in(m.snapshots[1]) {
		t.Errorf("%v are listed", listed)
	}
}

func TestReplayWaitsForADeviceThatHasWhatItLacks(t *testing.T) {
	base := newFrozenMirror(t, 0)
	base.Open()
	for _, id := range base.live()[40:60] { // whose range maps have a leaf to themselves
		base.Must(base.write(id, 0, 1))
		base.Must(base.sync(id))
	}
	base.Abandon()
	m := base.fork(t, 0)
	for _, leaf := range leavesOf(m.Disks[1], 'r') {
		m.Disks[1].FlipBit(leaf, 100)
	}
	if err := m.TryOpen(false, 0); !errors.Is(err, file.ErrCorrupt) {
		t.Fatalf("without the good half: %v", err)
	}
	m.Must(m.TryOpen(true, 0))
	m.Reopen()
	m.verify()
}

func TestRepairRebuildsRangeMapsFromPlacements(t *testing.T) {
	m := newFrozenMirror(t, 0).without(t, 'r')
	losses, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
	m.Must(err)
	if changed := m.changed(); len(changed) > 0 || len(losses) < 2 {
		t.Errorf("%d files have changed, and %d losses are reported", len(changed), len(losses))
	}
	m.Reopen()
	m.scrub()
	m.Check()
}

func TestRepairGivesUpNothingOfADeviceThatDropsOutMeanwhile(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...), 0)
	for disk := range base.Disks {
		base.stream(5, "none", "tier", string(simpool.Name(disk)))
	}
	base.Close()
	for disk := range base.Disks {
		for _, force := range []bool{false, true} {
			t.Run(fmt.Sprint(disk, force), func(t *testing.T) {
				m := base.fork(t, 0)
				unplug := func(_, _ int64) { m.Disks[disk].SetFaults(simdev.Faults{Dead: true}) }
				losses, err := m.TryRepair(logical.RepairOptions{Force: force, Progress: unplug})
				if !errors.Is(err, file.ErrIO) || len(losses) > 0 {
					t.Errorf("got %v, and the losses %v", err, losses)
				}
				m.Abandon()
				m.Disks[disk].SetFaults(simdev.Faults{})
				m.Open()
				m.verify()
			})
		}
	}
}

func TestRepairLeavesADisputeThatAMissingDeviceCanSettle(t *testing.T) {
	m, _, altered := withWrongBlock(t, "mirror:3", 3, 0)
	losses, err := m.TryRepair(logical.RepairOptions{}, (altered+1)%3)
	m.Must(err)
	if len(losses) > 0 {
		t.Errorf("it gave up %v", losses)
	}
	m.Reopen()
	m.scrub()
	m.verify()
	m.Check()
}

func TestRepairKeepsAnIntentLogThatAMissingDeviceHasWhole(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	ids := []file.ID{m.stream(1, ""), m.stream(1, ""), m.stream(1, "")}
	m.Must(m.checkpoint())
	before := inUse(m.Disks[1])
	for _, id := range ids {
		m.Must(m.write(id, 0, 1))
		m.Must(m.sync(id))
	}
	m.Abandon()
	logged := slices.DeleteFunc(inUse(m.Disks[1]), func(at file.Block) bool { return slices.Contains(before, at) })
	m.Disks[1].FlipBit(logged[2], 900)

	forced := m.fork(t, 0)
	losses, err := forced.TryRepair(logical.RepairOptions{Force: true}, 0)
	if err != nil || len(losses) != 1 {
		t.Errorf("with force, got %v and the losses %v", err, losses)
	}
	_, err = m.TryRepair(logical.RepairOptions{}, 0)
	if !errors.Is(err, file.ErrInvalid) || !strings.Contains(err.Error(), "d0") {
		t.Errorf("got %v", err)
	}
	m.Reopen()
	m.verify()
}

func TestRepairNamesTheFilesWhoseLoggedChangesItDrops(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{Format: physical.Format1}, "none", simpool.Mixed(64)...), 0)
	first := m.stream(1, "")
	m.Must(m.checkpoint())
	m.Must(m.write(first, 0, 1))
	m.Must(m.sync(first))
	before := inUse(m.Disks[0])
	id := m.stream(1, "")
	m.Must(m.sync(id))
	creation := slices.DeleteFunc(inUse(m.Disks[0]), func(at file.Block) bool { return slices.Contains(before, at) })
	m.Must(m.write(id, 0, 1))
	m.Must(m.sync(id))
	m.Abandon()
	m.Disks[0].FlipBit(creation[0], 900)
	losses, err := m.TryRepair(logical.RepairOptions{})
	m.Must(err)
	if !slices.ContainsFunc(losses, func(l logical.Loss) bool { return l.File == id }) {
		t.Errorf("file %v is not among %v", id, losses)
	}
}
