package physical

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
)

func TestFormatRefusesAndChangesNothing(t *testing.T) {
	long, unknown := labelOf(1), labelOf(1)
	long.PoolName, unknown.Layout = strings.Repeat("n", 256), "tape"
	for _, c := range []struct {
		size  file.Block
		label Label
		words []string
	}{
		{10 * mib, labelOf(1), []string{"10 MiB", "64 MiB"}},
		{64*mib - 1, labelOf(1), []string{"67104768 bytes", "64 MiB"}},
		{diskSize, long, []string{"255"}},
		{diskSize, unknown, []string{`"tape"`}},
	} {
		power := simdev.NewPower(1)
		_, err := Format(power.Disk(c.size).Open(), c.label, layouts())
		wantError(t, err, file.ErrInvalid, c.words...)
		if power.Steps() > 0 {
			t.Errorf("%v, yet it wrote", err)
		}
	}
}

func TestFormatWritesLittle(t *testing.T) {
	for _, size := range []int64{MinSize, 20e12} {
		disk := simdev.NewPower(1).Disk(file.Block(size / file.BlockSize))
		_, err := Format(disk.Open(), labelOf(1), layouts())
		must(t, err)
		if n := disk.Counts().BlocksWritten; n > 4*mib {
			t.Errorf("%d blocks for %d bytes", n, size)
		}
		wantRecords(t, reopen(t, disk))
	}
}

// eachCut cuts the power at each step of act, under many seeds, and at last
// just after it. Then check sees the disk, and whether act had succeeded.
func eachCut(t *testing.T, base *simdev.Disk, act func(*simdev.Disk) error, check func(disk *simdev.Disk, done bool)) {
	t.Helper()
	var step int
	var seed uint64
	defer func() {
		if t.Failed() {
			t.Logf("the power failed at step %d, with seed %d", step, seed)
		}
	}()
	for done := false; !done && !t.Failed(); {
		step++
		for seed = 0; seed < 60; seed++ {
			power := simdev.NewPower(uint64(step)<<32 | seed)
			disk := base.Clone(power)
			power.CutAfter(step)
			err := act(disk)
			done = err == nil
			if done == power.Off() {
				t.Fatalf("power off: %v, error: %v", power.Off(), err)
			}
			power.Restore()
			check(disk, done)
		}
	}
}

func TestPowerCutDuringFormat(t *testing.T) {
	base, old := formatted(t, simdev.NewPower(0))
	put(t, old, 1, 2)
	must(t, old.WriteLog(0, filled(5, 1)))
	const foreign = 16
	base.Poke(foreign, []byte("a superblock"))
	eachCut(t, base, func(disk *simdev.Disk) error {
		_, err := Format(disk.Open(), labelOf(2), layouts())
		return err
	}, func(disk *simdev.Disk, done bool) {
		switch m, err := Open(disk.Open(), layouts()); {
		case !done && errors.Is(err, ErrNoLabel):
		case err != nil:
			t.Fatal(err)
		case !done && m.Label() == labelOf(1):
			wantRecords(t, m, 2, 1)
			if !bytes.Equal(disk.Peek(mib), base.Peek(mib)) {
				t.Fatal("the old label outlasted the old log")
			}
		case m.Label() != labelOf(2) || disk.Peek(foreign)[0] != 0:
			t.Fatalf("%+v stands on a device that is not clear", m.Label())
		default:
			wantRecords(t, m)
		}
	})
}

func TestPowerCutDuringErase(t *testing.T) {
	base, old := formatted(t, simdev.NewPower(0))
	put(t, old, 1, 2)
	eachCut(t, base, func(disk *simdev.Disk) error { return reopen(t, disk).Erase() }, func(disk *simdev.Disk, done bool) {
		if m, err := Open(disk.Open(), layouts()); err == nil && !done {
			wantRecords(t, m, 2, 1)
		} else {
			wantError(t, err, ErrNoLabel)
		}
	})
}

func TestEraseLeavesNothing(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	must(t, m.Erase())
	_, err := m.Mend(true)
	wantError(t, err, ErrNoLabel)
	wantError(t, m.WriteRecord(Record{}), ErrNoLabel)
	if left := inUse(disk); len(left) > 0 {
		t.Errorf("blocks %v are left", left)
	}
}
