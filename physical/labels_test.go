package physical

import (
	"bytes"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
)

const (
	frontBackup file.Block = 176
	backBackup             = diskSize - 80
)

func labelPlaces() []file.Block { return []file.Block{0, frontBackup, diskSize - 1, backBackup} }

// asRelease1Left returns a copy of a disk without the backup labels.
func asRelease1Left(base *simdev.Disk) *simdev.Disk {
	disk := base.Clone(simdev.NewPower(0))
	disk.Poke(frontBackup, nil)
	disk.Poke(backBackup, nil)
	return disk
}

// partition overwrites the five blocks at each end that a GPT takes.
func partition(disk *simdev.Disk) {
	for i := range file.Block(5) {
		disk.Poke(i, []byte("table"))
		disk.Poke(disk.Size()-1-i, []byte("table"))
	}
}

func TestLabelsSurviveAPartitionTable(t *testing.T) {
	for _, version := range []FormatVersion{Format1, Format2} {
		disk, m := formatted(t, simdev.NewPower(1))
		must(t, m.(Upgrader).Upgrade(version))
		must(t, m.WriteRecord(Record{Sequence: 1}))
		must(t, m.WriteRecord(Record{Sequence: 2, Body: make([]byte, version.MaxRecordLen())}))
		label := disk.Peek(0)
		partition(disk)
		m = reopen(t, disk)
		wantBad(t, m, true, 2)
		if sequences(t, m)[0] != 2 || !bytes.Equal(disk.Peek(0), label) || !bytes.Equal(disk.Peek(diskSize-1), label) {
			t.Errorf("format %d: the device has not come back as it was", version)
		}
	}
}

func TestMendAddsTheBackupsThatRelease1LeftOut(t *testing.T) {
	base, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1)
	base = asRelease1Left(base)
	wantBad(t, reopen(t, base), false, 0)
	eachCut(t, base, func(disk *simdev.Disk) error {
		_, err := reopen(t, disk).Mend(true)
		return err
	}, func(disk *simdev.Disk, done bool) {
		if !bytes.Equal(disk.Peek(0), base.Peek(0)) {
			t.Fatal("the label that release 1 reads has changed")
		}
		if done {
			partition(disk)
		}
		wantRecords(t, reopen(t, disk), 1)
	})
}

func TestBackupCountsOnlyBesideARecord(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	// Release 1 erases all but the backups.
	for _, b := range inUse(disk) {
		if b != frontBackup && b != backBackup {
			disk.Poke(b, nil)
		}
	}
	wantError(t, openError(disk), ErrNoLabel)

	other, err := Format(simdev.NewPower(1).Disk(diskSize).Open(), labelOf(2), layouts())
	must(t, err)
	put(t, other, 1)
	disk.Poke(128, other.(*member).newest.blocks)
	wantError(t, openError(disk), ErrNoLabel)
}

func TestAnotherMembersBackupIsIgnored(t *testing.T) {
	old, _ := upgraded(t)
	disk := simdev.NewPower(1).Disk(diskSize)
	_, err := Format(disk.Open(), labelOf(2), layouts())
	must(t, err)
	disk.Poke(frontBackup, old.Peek(0))
	disk.Poke(backBackup, old.Peek(0))
	forge(disk, backBackup, 16, 3)
	if m := reopen(t, disk); m.Label() != labelOf(2) {
		t.Errorf("got %+v", m.Label())
	}
}

func TestShortDevice(t *testing.T) {
	whole, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	wantError(t, openError(resized(whole, diskSize-mib-1, 0)), ErrTruncated)
	for _, missing := range []file.Block{1, 24, 25, 60, 81, 128, mib} {
		disk := resized(whole, diskSize-missing, 0)
		m := reopen(t, disk)
		wantRecords(t, m, 2, 1)
		wantBad(t, m, true, 0)
		must(t, upgrade(m))
		put(t, m, 3, 6)
		area := areaOf(t, m, Options{})
		must(t, area.Write(area.Size()-1, filled(1, 1)))
		partition(disk)
		wantRecords(t, reopen(t, disk), 6, 3)

		// Out of its enclosure, the disk shows its old end again.
		restored := resized(disk, diskSize, 0)
		for b := disk.Size(); b < diskSize; b++ {
			restored.Poke(b, whole.Peek(b))
		}
		m = reopen(t, restored)
		wantNewest(t, m, 6)
		must(t, upgrade(m))
		wantCopies(t, restored)

		must(t, reopen(t, disk).Erase())
		wantError(t, openError(disk), ErrNoLabel)
	}
}

func TestUnreadableSlotOfAShortDeviceIsNoRollback(t *testing.T) {
	whole, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	disk := resized(whole, diskSize-30, 0)
	put(t, reopen(t, disk), 3, 4)
	disk.SetFaults(simdev.Faults{Unreadable: []file.Block{192}})
	_, err := reopen(t, disk).Records()
	wantError(t, err, file.ErrIO)
}

func TestPowerCutDuringReclaim(t *testing.T) {
	whole, m := formatted(t, simdev.NewPower(0))
	put(t, m, 2, 3)
	must(t, m.WriteLog(0, filled(5, 1)))
	must(t, areaOf(t, m, Options{}).Write(areaOf(t, m, Options{}).Size()-1, filled(6, 1)))
	must(t, areaOf(t, m, Options{}).Flush())
	for _, size := range []file.Block{diskSize, diskSize - 2} {
		want := resized(whole, size, 0)
		base := want.Clone(simdev.NewPower(0))
		partition(base)
		for _, b := range []file.Block{16, 140, mib - 1, diskSize - mib, diskSize - 30} {
			base.Poke(b, []byte("a superblock"))
		}
		eachCut(t, base, func(disk *simdev.Disk) error { return reopen(t, disk).(Reclaimer).Reclaim() }, func(disk *simdev.Disk, done bool) {
			wantRecords(t, reopen(t, disk), 3, 2)
			same := func(a, b file.Block) bool { return a == b && bytes.Equal(disk.Peek(a), want.Peek(b)) }
			if done && !slices.EqualFunc(inUse(disk), inUse(want), same) {
				t.Fatalf("blocks %v are in use, and were %v", inUse(disk), inUse(want))
			}
		})
	}
}
