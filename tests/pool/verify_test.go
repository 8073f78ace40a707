package pool

import (
	"bytes"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// withWrongBlock returns a closed pool with a file of two blocks, of which one shard was
// altered on its way to a device, and so is wrong under a valid checksum.
func withWrongBlock(t *testing.T, raid string, disks int, shard file.VolumeID) (m *model, id file.ID, altered int) {
	for disk := range disks {
		m = newModel(simpool.New(t, simpool.Config{}, raid, simpool.Mixed(slices.Repeat([]int{64}, disks)...)...), 0)
		hit := false
		m.reopenHookedAt(disk, &hooks{alter: func(op []file.Change) {
			for i, c := range op {
				if c.Kind == file.Write && c.File.Number >= file.FirstNumber && c.File.Volume>>1 == shard {
					op[i].Blocks = slices.Clone(c.Blocks)
					op[i].Blocks[0] = bytes.Repeat([]byte{7}, file.BlockSize)
					hit = true
				}
			}
		}})
		id = m.stream(2, "", "stripe", "4K")
		m.Close()
		if hit {
			return m, id, disk
		}
	}
	t.Fatal("no device got the shard")
	return nil, id, 0
}

func (m *model) holderOf(id file.ID, b file.Block) int {
	for disk := range m.Disks {
		if m.holding(disk, id, b) >= 0 {
			return disk
		}
	}
	m.T.Fatal("no device has the block")
	return -1
}

func (m *model) spoil(id file.ID, b file.Block) {
	disk := m.holderOf(id, b)
	m.Disks[disk].FlipBit(m.holding(disk, id, b), 9)
}

func TestABlockFromWrongParityIsRefutedByItsOldChecksum(t *testing.T) {
	m, id, _ := withWrongBlock(t, "parity:2+1", 3, 2)
	m.spoil(id, 0)
	m.Open()
	if unreadable := m.compare(id); unreadable != 1 {
		t.Errorf("%d blocks cannot be read", unreadable)
	}
	m.scrub()
	if unreadable := m.compare(id); unreadable != 1 || !slices.Equal(m.lost(), []file.ID{id}) {
		t.Errorf("after a scrub, %d blocks cannot be read, and %v are lost", unreadable, m.lost())
	}
}

func TestTheOldChecksumPicksTheRightOneOfTwoParities(t *testing.T) {
	for _, shard := range []file.VolumeID{2, 3} {
		m, id, _ := withWrongBlock(t, "parity:2+2", 4, shard)
		m.spoil(id, 0)
		m.Open()
		m.verify()
		m.scrub()
		m.scrub()
		if lost := m.lost(); len(lost) > 0 {
			t.Errorf("%v are lost", lost)
		}
		m.Check()
	}
}

func TestARebuildFromWrongParityIsRefutedBySurplusParity(t *testing.T) {
	m, id, _ := withWrongBlock(t, "parity:2+2", 4, 2)
	gone := m.holderOf(id, 0)
	m.Open(gone)
	_ = m.replace(simpool.Name(gone), simpool.Spec{MiB: 64, Layout: "log", Class: 2})
	if unreadable := m.compare(id); unreadable != 1 || !slices.Equal(m.lost(), []file.ID{id}) {
		t.Errorf("%d blocks cannot be read, and %v are lost", unreadable, m.lost())
	}
}

func TestScrubRewritesWhatIsOutvoted(t *testing.T) {
	for raid, shards := range map[string][]file.VolumeID{"mirror:3": {0}, "parity:2+2": {0, 1, 2, 3}} {
		for _, shard := range shards {
			m, _, altered := withWrongBlock(t, raid, 4, shard)
			m.Open()
			if done := m.scrub(); done.Repaired != file.BlockSize || len(m.lost()) > 0 || m.Pool.Devices()[altered].ChecksumErrors != 1 {
				t.Errorf("%s, shard %d: %+v, with %v lost", raid, shard, done, m.lost())
			}
			m.Check()
			m.survives()
		}
	}
}

func TestScrubListsADisputeAndOverwritesNothing(t *testing.T) {
	for raid, shard := range map[string]file.VolumeID{"mirror": 0, "parity:2+1": 2} {
		m, id, altered := withWrongBlock(t, raid, 3, shard)
		m.Open()
		done := m.scrub()
		m.Reopen()
		if done.Repaired > 0 || !slices.Equal(m.lost(), []file.ID{id}) {
			t.Errorf("%s: %+v, with %v lost", raid, done, m.lost())
		}
		m.Close()
		m.survives(altered)

		repaired := m.fork(t, 1)
		losses, err := repaired.TryRepair(logical.RepairOptions{})
		if repaired.Must(err); len(losses) != 1 || losses[0].File != id {
			t.Errorf("%s: a repair gave up %v", raid, losses)
		}
		repaired.Must(repaired.Pool.Settle(t.Context()))
		repaired.Check()

		m.Open()
		m.Must(m.write(id, 0, 2))
		m.scrub()
		if lost := m.lost(); len(lost) > 0 {
			t.Errorf("%s: once overwritten, %v are lost", raid, lost)
		}
	}
}

func TestARecordedLossLastsUntilTheFileIsErased(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	truncated, deleted := m.stream(3, ""), m.stream(3, "")
	m.fill(m.stream(0, ""))
	m.Pool.RecordLoss(truncated)
	m.Pool.RecordLoss(deleted)
	m.Reopen()
	if lost := m.lost(); !slices.Equal(lost, []file.ID{truncated, deleted}) {
		t.Fatalf("%v are lost", lost)
	}
	m.Must(m.apply(file.Change{Kind: file.Punch, File: truncated, Span: file.Whole()}))
	m.Must(m.delete(deleted))
	m.Reopen()
	if lost := m.lost(); len(lost) > 0 {
		t.Errorf("%v are lost", lost)
	}
}
