package physical

import (
	"bytes"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
)

// recordOf returns a record whose length and bytes follow from its sequence.
func recordOf(sequence uint64) Record {
	length := []int{0, 100, MaxRecordLen, 5000}[sequence%4]
	return Record{Sequence: sequence, Body: bytes.Repeat([]byte{byte(sequence)}, length)}
}

func put(t *testing.T, m Member, sequences ...uint64) {
	t.Helper()
	for _, sequence := range sequences {
		must(t, m.WriteRecord(recordOf(sequence)))
	}
}

func sequences(t *testing.T, m Member) []uint64 {
	t.Helper()
	records, err := m.Records()
	must(t, err)
	var got []uint64
	for _, r := range records {
		got = append(got, r.Sequence)
	}
	return got
}

func wantRecords(t *testing.T, m Member, want ...uint64) {
	t.Helper()
	records, err := m.Records()
	must(t, err)
	if !slices.EqualFunc(records, want, func(r Record, s uint64) bool {
		return r.Sequence == s && bytes.Equal(r.Body, recordOf(s).Body)
	}) {
		t.Fatalf("got records %v, want %v with their bodies", sequences(t, m), want)
	}
}

// wantNewest checks that the newest record is whole, and one of some choices.
func wantNewest(t *testing.T, m Member, choices ...uint64) {
	t.Helper()
	got := sequences(t, m)
	wantRecords(t, m, got...)
	if len(got) == 0 || !slices.Contains(choices, got[0]) {
		t.Fatalf("got records %v, want one of %v first", got, choices)
	}
}

func wantBad(t *testing.T, m Member, repair bool, want int) {
	t.Helper()
	if bad, err := m.Mend(repair); err != nil || bad != want {
		t.Fatalf("got %d bad copies, want %d: %v", bad, want, err)
	}
}

// inUse returns the blocks that are not all zeros.
func inUse(disk *simdev.Disk) []file.Block {
	zeros := make([]byte, file.BlockSize)
	return slices.DeleteFunc(disk.Written(), func(b file.Block) bool { return bytes.Equal(disk.Peek(b), zeros) })
}

func TestRecordsGoByTheOrderOfWriting(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 7, 8, 9)
	wantRecords(t, m, 9, 8)
	put(t, reopen(t, disk), 4)
	wantRecords(t, reopen(t, disk), 4, 9)
	put(t, reopen(t, disk), 4)
	wantRecords(t, reopen(t, disk), 4, 4)
	wantError(t, m.WriteRecord(Record{Body: make([]byte, MaxRecordLen+1)}), file.ErrTooLarge)
}

func TestWriteRecordDoesNoMoreThanItMust(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	before := disk.Counts()
	put(t, m, 1)
	if now := disk.Counts(); now.BlocksWritten != before.BlocksWritten+2 || now.Flushes != before.Flushes+1 || now.Reads > 0 {
		t.Errorf("from %+v to %+v", before, now)
	}
}

func TestLeftoversNeverCount(t *testing.T) {
	old, m := formatted(t, simdev.NewPower(1))
	put(t, m, 5, 6)
	otherDevice := labelOf(1)
	otherDevice.Device[0]++
	for _, label := range []Label{labelOf(2), otherDevice} {
		disk := old.Clone(simdev.NewPower(1))
		_, err := Format(disk.Open(), label, layouts())
		must(t, err)
		for _, b := range inUse(old) {
			if b != 0 && b != diskSize-1 {
				disk.Poke(b, old.Peek(b))
			}
		}
		wantRecords(t, reopen(t, disk))
	}
}

func TestPowerCutsDuringWriteRecord(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(0))
	put(t, m, 1, 2)
	write := func(sequence uint64) func(*simdev.Disk) error {
		return func(disk *simdev.Disk) error { return reopen(t, disk).WriteRecord(recordOf(sequence)) }
	}
	// A second cut follows one of each kind of outcome of the first.
	outcomes := map[[3]int]*simdev.Disk{}
	eachCut(t, disk, write(3), func(disk *simdev.Disk, done bool) {
		m := reopen(t, disk)
		wantNewest(t, m, 2, 3)
		if done {
			wantRecords(t, m, 3, 2)
			wantBad(t, m, false, 0)
		}
		bad, err := m.Mend(false)
		must(t, err)
		got := sequences(t, m)
		outcomes[[3]int{int(got[0]), len(got), bad}] = disk
	})
	for outcome, disk := range outcomes {
		eachCut(t, disk, write(6), func(disk *simdev.Disk, _ bool) { wantNewest(t, reopen(t, disk), uint64(outcome[0]), 6) })
	}
}

// unflushing is a device whose process dies before each flush.
type unflushing struct{ Device }

func (unflushing) Flush() error { return nil }

func TestPowerCutAfterAKilledProcess(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(0))
	put(t, m, 1, 2)
	m, err := Open(unflushing{disk.Open()}, layouts())
	must(t, err)
	put(t, m, 3)
	eachCut(t, disk, func(disk *simdev.Disk) error { return reopen(t, disk).WriteRecord(recordOf(6)) },
		func(disk *simdev.Disk, _ bool) { wantNewest(t, reopen(t, disk), 2, 3, 6) })
}

func TestEachFlippedBitIsMended(t *testing.T) {
	base, m := formatted(t, simdev.NewPower(0))
	put(t, m, 2)
	blocks := inUse(base)
	if len(blocks) != 4+2*8 {
		t.Fatalf("blocks %v are in use", blocks)
	}
	for _, b := range blocks {
		for _, bit := range []int{0, 70, 16*8 + 1, 17*8 + 4, 60 * 8, 8*file.BlockSize - 1} {
			power := simdev.NewPower(uint64(bit))
			disk := base.Clone(power)
			disk.FlipBit(b, bit)
			m := reopen(t, disk)
			wantRecords(t, m, 2)
			wantBad(t, m, false, 1)
			wantBad(t, m, true, 1)
			power.Restore()
			if !bytes.Equal(disk.Peek(b), base.Peek(b)) {
				t.Fatalf("bit %d of block %d is still wrong", bit, b)
			}
		}
	}
}

func TestUnreadableBlocksAreMended(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(0))
	put(t, m, 3)
	for _, b := range inUse(disk) {
		disk.SetFaults(simdev.Faults{Unreadable: []file.Block{b}})
		m := reopen(t, disk)
		wantRecords(t, m, 3)
		wantBad(t, m, true, 1)
		wantBad(t, m, false, 0)
	}
}

func TestUnreadableSlotIsNoRollback(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(0))
	put(t, m, 1, 2)
	disk.SetFaults(simdev.Faults{Unreadable: []file.Block{192, diskSize - 64}})
	m = reopen(t, disk)
	_, err := m.Records()
	wantError(t, err, file.ErrIO)
	wantError(t, m.WriteRecord(recordOf(3)), file.ErrIO)
	disk.SetFaults(simdev.Faults{})
	wantRecords(t, m, 2, 1)
}

func TestFailedWriteRecordKeepsTheNewest(t *testing.T) {
	for seed := range uint64(50) {
		power := simdev.NewPower(seed)
		disk, m := formatted(t, power)
		put(t, m, 1)
		disk.SetFaults(simdev.Faults{Seed: seed, WriteErrors: 0.6})
		newest := uint64(1)
		for sequence := uint64(2); sequence < 8; sequence++ {
			if m.WriteRecord(recordOf(sequence)) == nil {
				newest = sequence
			}
			if got := sequences(t, m); !slices.Contains(got, newest) {
				t.Fatalf("seed %d: %d is not among %v", seed, newest, got)
			}
		}
	}
}
