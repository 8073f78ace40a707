package physical

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/testrig/simdev"
)

const (
	mib      file.Block = 256
	diskSize            = 128*mib + 3
)

// bare is a layout whose module is no more than its area.
type bare struct {
	Module
	area Device
}

func (bare) Name() string { return "bare" }

func (bare) Open(area Device, _ Root, _ Options) (Module, error) { return bare{area: area}, nil }

func layouts() []Layout { return []Layout{bare{}} }

func labelOf(pool byte) Label {
	return Label{Pool: PoolID{pool}, PoolName: "tank", Device: DeviceID{9}, Layout: "bare"}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not say %q", err, word)
		}
	}
}

func formatted(t testing.TB, power *simdev.Power) (*simdev.Disk, Member) {
	t.Helper()
	disk := power.Disk(diskSize)
	m, err := Format(disk.Open(), labelOf(1), layouts())
	must(t, err)
	return disk, m
}

func reopen(t *testing.T, disk *simdev.Disk) Member {
	t.Helper()
	m, err := Open(disk.Open(), layouts())
	must(t, err)
	return m
}

func openError(disk *simdev.Disk) error {
	_, err := Open(disk.Open(), layouts())
	return err
}

func areaOf(t *testing.T, m Member, options Options) Device {
	t.Helper()
	module, err := m.Module(nil, options)
	must(t, err)
	return module.(bare).area
}

func filled(value byte, n file.Block) [][]byte {
	return file.Split(bytes.Repeat([]byte{value}, int(n.Bytes())))
}

// resized copies the blocks of a disk to one of another size, shifted.
func resized(disk *simdev.Disk, size, shift file.Block) *simdev.Disk {
	other := simdev.NewPower(0).Disk(size)
	for _, b := range disk.Written() {
		if b+shift < size {
			other.Poke(b+shift, disk.Peek(b))
		}
	}
	return other
}

// forge changes a byte of a block and makes its checksum right again.
func forge(disk *simdev.Disk, b file.Block, at int, value byte) {
	block := disk.Peek(b)
	block[at] = value
	binary.LittleEndian.PutUint64(block[8:], xxhash.Sum64(block[16:]))
	disk.Poke(b, block)
}

func TestOpenWritesNothing(t *testing.T) {
	power := simdev.NewPower(1)
	disk, m := formatted(t, power)
	put(t, m, 1)
	disk.FlipBit(0, 200)
	before := power.Steps()
	m = reopen(t, disk)
	wantRecords(t, m, 1)
	wantBad(t, m, false, 1)
	if m.Label() != labelOf(1) || power.Steps() != before {
		t.Errorf("label %+v, after %d steps", m.Label(), power.Steps()-before)
	}
}

func TestEitherEndIsEnough(t *testing.T) {
	for _, start := range []file.Block{0, diskSize - mib} {
		disk, m := formatted(t, simdev.NewPower(1))
		put(t, m, 1, 2)
		must(t, m.WriteLog(0, filled(5, 1)))
		must(t, disk.Open().Write(start, filled(0, mib)))
		m = reopen(t, disk)
		wantRecords(t, m, 2, 1)
		wantBad(t, m, true, 2)
		wantBad(t, m, false, 0)
		got := filled(0, 1)
		must(t, m.ReadLog(0, got))
		if got[0][0] != 5 {
			t.Error("the log went with the end")
		}
	}
}

func TestChangedSize(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1)
	grown := reopen(t, resized(disk, 2*diskSize, 0))
	wantRecords(t, grown, 1)
	wantBad(t, grown, false, 0)
	if areaOf(t, grown, Options{}).Size() != areaOf(t, m, Options{}).Size() {
		t.Error("the module grew over the back label")
	}
	wantError(t, openError(resized(disk, 100*mib, 0)), ErrTruncated, "100 MiB", "128 MiB")
	wantError(t, openError(resized(disk, 1, 0)), ErrTruncated)
	// A disk is not a member just because its last partition is.
	wantError(t, openError(resized(disk, diskSize+mib, mib)), ErrNoLabel)
}

func TestNoLabel(t *testing.T) {
	power := simdev.NewPower(1)
	wantError(t, openError(power.Disk(0)), ErrNoLabel)
	wantError(t, openError(power.Disk(diskSize)), ErrNoLabel)

	disk, _ := formatted(t, power)
	disk.FlipBit(0, 200)
	disk.SetFaults(simdev.Faults{Unreadable: []file.Block{diskSize - 1}})
	if err := openError(disk); !errors.Is(err, file.ErrIO) || errors.Is(err, ErrNoLabel) {
		t.Errorf("an unreadable label passed for none: %v", err)
	}
	disk.SetFaults(simdev.Faults{})
	disk.FlipBit(diskSize-1, 200)
	wantError(t, openError(disk), ErrNoLabel, "damaged")
}

func TestNewer(t *testing.T) {
	const versionAt, compatibleAt, incompatibleAt = 16, 24, 32
	for _, b := range []file.Block{0, diskSize - 1} {
		for _, at := range []int{versionAt, incompatibleAt} {
			disk, _ := formatted(t, simdev.NewPower(1))
			forge(disk, b, at, 3)
			wantError(t, openError(disk), ErrNewer)
		}
	}
	disk, _ := formatted(t, simdev.NewPower(1))
	_, err := Open(disk.Open(), nil)
	wantError(t, err, ErrNewer, `"bare"`)

	forge(disk, 0, compatibleAt, 1)
	forge(disk, 0, 1000, 1)
	wantBad(t, reopen(t, disk), true, 3)
	if disk.Peek(diskSize - 1)[1000] != 1 {
		t.Error("mending dropped what a compatible feature had added")
	}
}

func TestRegionsKeepToThemselves(t *testing.T) {
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	area := areaOf(t, m, Options{})
	must(t, m.WriteLog(0, filled(1, m.LogSize())))
	must(t, area.Write(0, filled(2, 1)))
	must(t, area.Write(area.Size()-1, filled(2, 1)))
	must(t, area.Close())
	for _, at := range []file.Block{-1, area.Size() - 1, 1<<63 - 1} {
		wantError(t, area.Write(at, filled(3, 2)), file.ErrIO)
		wantError(t, area.Read(at, filled(3, 2)), file.ErrIO)
	}
	wantError(t, m.WriteLog(m.LogSize(), filled(3, 1)), file.ErrIO)
	wantError(t, m.ReadLog(-1, filled(3, 1)), file.ErrIO)
	wantError(t, areaOf(t, m, Options{ReadOnly: true}).Write(0, filled(3, 1)), file.ErrReadOnly)
	if disk.Peek(3*mib - 1)[0] != 1 || disk.Peek(3 * mib)[0] != 2 {
		t.Error("the module does not begin where the log ends")
	}
	wantBad(t, m, false, 0)
	wantRecords(t, m, 2, 1)
	must(t, m.Close())
	wantError(t, area.Read(0, filled(3, 1)), file.ErrIO)
}

func TestLogIsDurable(t *testing.T) {
	for seed := range uint64(20) {
		power := simdev.NewPower(seed)
		disk, m := formatted(t, power)
		must(t, m.WriteLog(4, filled(7, 1)))
		power.Restore()
		got := filled(0, 1)
		must(t, reopen(t, disk).ReadLog(4, got))
		if !bytes.Equal(got[0], filled(7, 1)[0]) {
			t.Fatalf("seed %d: the block is lost", seed)
		}
	}
}

// forgetful fails one flush and then succeeds, as Linux does.
type forgetful struct {
	Device
	fail bool
}

func (f *forgetful) Flush() error {
	if f.fail {
		f.fail = false
		return file.ErrIO
	}
	return f.Device.Flush()
}

func TestFailedFlushFailsForAll(t *testing.T) {
	flushers := []func(Member) error{
		func(m Member) error { return areaOf(t, m, Options{}).Flush() },
		func(m Member) error { return m.WriteLog(0, filled(1, 1)) },
		func(m Member) error { return m.WriteRecord(Record{}) },
	}
	for _, first := range flushers {
		power := simdev.NewPower(1)
		dev := &forgetful{Device: power.Disk(diskSize).Open()}
		m, err := Format(dev, labelOf(1), layouts())
		must(t, err)
		dev.fail = true
		wantError(t, first(m), file.ErrIO)
		before := power.Steps()
		for _, next := range flushers {
			wantError(t, next(m), file.ErrIO)
		}
		if power.Steps() != before {
			t.Error("the device was written after a failed flush")
		}
	}
}

func FuzzOpen(f *testing.F) {
	base, m := formatted(f, simdev.NewPower(1))
	must(f, m.WriteRecord(Record{Sequence: 1}))
	f.Add(uint8(0), uint8(72), byte(1))
	f.Add(uint8(1), uint8(16), byte(2))
	f.Add(uint8(4), uint8(17), byte(0x70))
	f.Add(uint8(4), uint8(56), byte(1))
	f.Fuzz(func(t *testing.T, which, at uint8, value byte) {
		disk, places := base.Clone(simdev.NewPower(1)), append(labelPlaces(), 128, diskSize-128)
		forge(disk, places[which%6], int(at), value)
		if m, err := Open(disk.Open(), layouts()); err == nil {
			put(t, m, 2)
			_, err := m.Mend(true)
			must(t, err)
			if got := sequences(t, reopen(t, disk)); got[0] != 2 {
				t.Fatalf("the records are %v", got)
			}
		}
	})
}
