package physical

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/internal/testrig/simdev"
	ondisk "loris/physical/internal/label"
)

func upgrade(m Member) error { return m.(Upgrader).Upgrade(Format2) }

func upgraded(t *testing.T) (*simdev.Disk, Member) {
	t.Helper()
	disk, m := formatted(t, simdev.NewPower(1))
	put(t, m, 1, 2)
	must(t, upgrade(m))
	return disk, m
}

func rewrite(m Member, change func(*ondisk.Label)) error {
	inner := m.(*member)
	inner.mu.Lock()
	defer inner.mu.Unlock()
	return inner.rewriteLabel(change)
}

func rename(name string) func(*ondisk.Label) { return func(l *ondisk.Label) { l.PoolName = name } }

func addFeature(kind feature.Kind) func(*ondisk.Label) {
	// The value fills several sectors, so that a write can be torn.
	return func(l *ondisk.Label) { l.Features = l.Features.With("future", kind, bytes.Repeat([]byte{7}, 2000)) }
}

// wantCopies checks that all copies of the label are whole and alike, and of format 2.
func wantCopies(t *testing.T, disk *simdev.Disk) {
	t.Helper()
	for _, at := range labelPlaces() {
		l, err := ondisk.Decode(disk.Peek(at))
		if err != nil || l.Version != ondisk.Version2 || !bytes.Equal(disk.Peek(at), disk.Peek(0)) {
			t.Fatalf("block %d has version %d and generation %d: %v", at, l.Version, l.Generation, err)
		}
	}
}

// spoilLabelsExcept returns a copy of a disk on which only one copy of the label is good.
func spoilLabelsExcept(base *simdev.Disk, good file.Block) *simdev.Disk {
	disk := base.Clone(simdev.NewPower(0))
	for _, at := range labelPlaces() {
		if at != good {
			disk.FlipBit(at, 200)
		}
	}
	return disk
}

func TestUpgrade(t *testing.T) {
	power := simdev.NewPower(1)
	disk, m := formatted(t, power)
	long := Record{Sequence: 7, Body: bytes.Repeat([]byte{7}, Format2.MaxRecordLen())}
	wantError(t, m.WriteRecord(long), file.ErrTooLarge)
	wantError(t, m.(Upgrader).Upgrade(NewestFormat+1), file.ErrInvalid)
	must(t, m.(Upgrader).Upgrade(Format1))
	if got := reopen(t, disk).(Upgrader).FormatVersion(); got != Format1 {
		t.Fatalf("a new member has format %d", got)
	}

	must(t, upgrade(m))
	wantCopies(t, disk)
	must(t, m.WriteRecord(long))
	must(t, m.WriteRecord(long))
	wantError(t, m.WriteRecord(Record{Body: append(long.Body, 0)}), file.ErrTooLarge)
	m = reopen(t, disk)
	written := disk.Counts().Writes
	must(t, upgrade(m))
	wantBad(t, m, true, 0)
	records, err := m.Records()
	if err != nil || len(records) != 2 || !bytes.Equal(records[0].Body, long.Body) || len(long.Body) < 128<<10 {
		t.Errorf("%d long records came back: %v", len(records), err)
	}
	if m.(Upgrader).FormatVersion() != Format2 || m.Label() != labelOf(1) || disk.Counts().Writes != written {
		t.Errorf("label %+v, after %d needless writes", m.Label(), disk.Counts().Writes-written)
	}

	must(t, m.Erase())
	wantError(t, upgrade(m), ErrNoLabel)
	if left := inUse(disk); len(left) > 0 {
		t.Errorf("blocks %v are left", left)
	}
}

func TestPowerCutDuringUpgrade(t *testing.T) {
	empty, _ := formatted(t, simdev.NewPower(0))
	used := empty.Clone(simdev.NewPower(0))
	put(t, reopen(t, used), 1, 2)
	bases := []*simdev.Disk{empty, spoilLabelsExcept(empty, 0), spoilLabelsExcept(empty, diskSize-1), used, asRelease1Left(used)}
	for _, at := range labelPlaces() {
		bases = append(bases, spoilLabelsExcept(used, at))
	}
	for _, base := range bases {
		want := sequences(t, reopen(t, base))
		eachCut(t, base, func(disk *simdev.Disk) error { return upgrade(reopen(t, disk)) }, func(disk *simdev.Disk, done bool) {
			m := reopen(t, disk)
			wantRecords(t, m, want...)
			if !done {
				must(t, upgrade(m))
			}
			wantCopies(t, disk)
		})
	}
}

func TestUpgradeAfterAKilledProcessIsDurable(t *testing.T) {
	base, _ := formatted(t, simdev.NewPower(0))
	m, err := Open(unflushing{base.Open()}, layouts())
	must(t, err)
	must(t, upgrade(m))
	for seed := range uint64(20) {
		power := simdev.NewPower(seed)
		disk := base.Clone(power)
		must(t, upgrade(reopen(t, disk)))
		power.Restore()
		wantCopies(t, disk)
	}
}

func TestPowerCutsDuringRewrite(t *testing.T) {
	base, _ := upgraded(t)
	renameTo := func(name string) func(*simdev.Disk) error {
		return func(disk *simdev.Disk) error {
			return rewrite(reopen(t, disk), func(l *ondisk.Label) {
				l.PoolName = name
				l.Features = l.Features.With("future", feature.Compatible, bytes.Repeat([]byte(name), 500))
			})
		}
	}
	wantName := func(disk *simdev.Disk, choices ...string) string {
		m := reopen(t, disk)
		wantRecords(t, m, 2, 1)
		if !slices.Contains(choices, m.Label().PoolName) {
			t.Fatalf("the pool is named %s, and not one of %v", m.Label().PoolName, choices)
		}
		return m.Label().PoolName
	}
	// A second cut follows one of each kind of outcome of the first.
	outcomes := map[[4]ondisk.Generation]*simdev.Disk{}
	eachCut(t, base, renameTo("one"), func(disk *simdev.Disk, done bool) {
		var generations [4]ondisk.Generation
		for i, at := range labelPlaces() {
			l, _ := ondisk.Decode(disk.Peek(at)) // a torn copy has generation 0
			generations[i] = l.Generation
		}
		outcomes[generations] = disk.Clone(simdev.NewPower(0))
		name := wantName(disk, "tank", "one")
		if (name == "one") != slices.Contains(generations[:], 2) || done && name != "one" {
			t.Fatalf("of the generations %v, the one named %s won", generations, name)
		}
		if bad, err := reopen(t, disk).Mend(true); bad > 1 || err != nil {
			t.Fatalf("%d copies are bad: %v", bad, err)
		}
		wantCopies(t, disk)
		wantName(disk, name)
	})
	if len(outcomes) != 9 {
		t.Errorf("there are %d outcomes, and not five clean ones and four torn", len(outcomes))
	}
	for _, disk := range outcomes {
		before := wantName(disk, "tank", "one")
		eachCut(t, disk, renameTo("two"), func(disk *simdev.Disk, _ bool) { wantName(disk, before, "two") })
	}
}

func TestNewestLabelWinsWhereverItLies(t *testing.T) {
	old, _ := upgraded(t)
	next := old.Clone(simdev.NewPower(0))
	must(t, rewrite(reopen(t, next), rename("new")))
	for _, at := range labelPlaces() {
		disk := old.Clone(simdev.NewPower(0))
		disk.Poke(at, next.Peek(at))
		wantBad(t, reopen(t, disk), true, 0)
		wantCopies(t, disk)
		if reopen(t, disk).Label().PoolName != "new" {
			t.Errorf("the label in block %d lost", at)
		}
	}
}

func TestFailedRewriteEndsWriting(t *testing.T) {
	disk, m := upgraded(t)
	disk.SetFaults(simdev.Faults{WriteErrors: 1})
	wantError(t, rewrite(m, rename("new")), file.ErrIO)
	disk.SetFaults(simdev.Faults{})
	wantError(t, rewrite(m, rename("other")), file.ErrIO)
	wantRecords(t, reopen(t, disk), 2, 1)
}

func TestLabelCanTakeInAGrownDevice(t *testing.T) {
	small, _ := upgraded(t)
	grow := func(disk *simdev.Disk) error {
		return rewrite(reopen(t, disk), func(l *ondisk.Label) { l.Size = disk.Size() })
	}
	eachCut(t, resized(small, 2*diskSize, 0), grow, func(disk *simdev.Disk, done bool) {
		m := reopen(t, disk)
		wantRecords(t, m, 2, 1)
		if grown := areaOf(t, m, Options{}).Size() > diskSize; done && !grown {
			t.Fatal("the module's region has not grown")
		}
	})
}

func TestUnknownFeatures(t *testing.T) {
	disk, m := upgraded(t)
	must(t, rewrite(m, addFeature(feature.Incompatible)))
	wantError(t, openError(disk), ErrNewer, "future")

	disk, m = upgraded(t)
	must(t, rewrite(m, addFeature(feature.Compatible)))
	must(t, rewrite(reopen(t, disk), rename("new")))
	if l, err := ondisk.Decode(disk.Peek(0)); err != nil || len(l.Features.Values["future"]) != 2000 {
		t.Errorf("a rewrite left the features %v: %v", l.Features.Flags, err)
	}

	must(t, rewrite(reopen(t, disk), addFeature(feature.ReadOnly)))
	disk.FlipBit(0, 200)
	before := disk.Counts().Writes
	m = reopen(t, disk)
	wantRecords(t, m, 2, 1)
	wantBad(t, m, false, 1)
	must(t, areaOf(t, m, Options{ReadOnly: true}).Read(0, filled(0, 1)))
	_, moduleErr := m.Module(nil, Options{})
	_, mendErr := m.Mend(true)
	for i, err := range []error{moduleErr, mendErr, m.WriteRecord(Record{}), m.WriteLog(0, filled(1, 1)), upgrade(m), m.Erase()} {
		if !errors.Is(err, file.ErrReadOnly) || !errors.Is(err, ErrNewer) {
			t.Errorf("write %d gave %v", i, err)
		}
	}
	if disk.Counts().Writes != before {
		t.Error("the device was written")
	}
}
