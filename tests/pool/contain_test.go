package pool

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// manyPaged returns a closed mirror whose index has leaves for each kind of entry.
func manyPaged(t *testing.T, format physical.FormatVersion) *model {
	m := newModel(simpool.New(t, simpool.Config{Format: format}, "mirror", simpool.Mixed(64, 64)...), 0)
	for i := range 10 {
		id := m.stream(0, "")
		for at := range file.Block(22) {
			m.Must(m.write(id, at*mib, 1))
		}
		m.Must(m.apply(file.Change{Kind: file.SetAttr, File: id, Key: "large", Value: bytes.Repeat([]byte{byte(i + 1)}, 2000)}))
	}
	m.snapshot()
	for _, id := range m.live()[:4] {
		for at := range file.Block(22) {
			m.Must(m.write(id, at*mib, 1))
		}
	}
	m.Must(m.checkpoint())
	m.Close()
	return m
}

// intact reports whether a file has all its blocks and its large attribute. Each block
// must be right, unreadable, or with holes set, a hole.
func (m *model) intact(id file.ID, holes bool) bool {
	m.T.Helper()
	got, want := make([]byte, file.BlockSize), make([]byte, file.BlockSize)
	_, err := m.Store().GetAttr(id, "large")
	whole := err == nil
	for b, serial := range m.files[id].contents() {
		if serial == 0 {
			continue
		}
		pattern(want, serial, file.Block(b))
		err := m.Store().Read(id, file.Block(b), [][]byte{got}, file.Internal)
		right := err == nil && bytes.Equal(got, want)
		if err == nil && !right && (!holes || len(bytes.Trim(got, "\x00")) > 0) {
			m.T.Fatalf("file %v, block %d has wrong bytes", id, b)
		}
		whole = whole && right
	}
	return whole
}

// mustWrite stores a new file durably.
func (m *model) mustWrite() {
	m.T.Helper()
	id := m.stream(3, "")
	m.Must(m.apply(file.Change{Kind: file.SetAttr, File: id, Key: "large"}))
	m.Must(m.sync(id))
}

// notData returns the blocks of a disk that are in use, but hold no file's data.
func notData(d *simdev.Disk) []file.Block {
	return slices.DeleteFunc(inUse(d), func(at file.Block) bool {
		b := d.Peek(at)
		return bytes.Equal(b[:16], b[16:32]) && bytes.Equal(b[:16], b[file.BlockSize-16:]) && b[0] != b[1]
	})
}

// With one half of a mirror gone, each block of the other is damaged in turn.
func TestOneBadBlockInTheLastHalfCostsOnlyWhatItHeld(t *testing.T) {
	for _, format := range []physical.FormatVersion{physical.Format1, physical.Format2} {
		base := manyPaged(t, format)
		blocks := append(notData(base.Disks[1]), base.holding(1, base.live()[0], 0), base.holding(1, base.live()[9], 0))
		for _, block := range blocks {
			t.Run(fmt.Sprintf("format %d block %d", format, block), func(t *testing.T) {
				t.Parallel()
				m := base.fork(t, uint64(block))
				if block%2 == 0 {
					m.Disks[1].FlipBit(block, 100)
				} else {
					m.Disks[1].SetFaults(simdev.Faults{Unreadable: []file.Block{block}})
				}
				m.outliveOneBadBlock()
			})
		}
	}
}

func (m *model) outliveOneBadBlock() {
	ctx, replacement := m.T.Context(), simpool.Spec{MiB: 64, Layout: "extent", Class: physical.SSD}
	err := m.TryOpen(false, 0)
	if err != nil && m.Format == physical.Format2 {
		m.T.Fatalf("a pool with twin pages does not open: %v", err)
	}
	if err == nil {
		m.workPastDamage(replacement)
	}
	losses, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
	m.Must(err)
	damaged := 0
	for _, id := range m.live() {
		if m.intact(id, true) {
			continue
		}
		damaged++
		// The layer above names a file whose attributes are gone, as it knows what they meant.
		_, attrErr := m.Store().GetAttr(id, "large")
		if attrErr == nil && !slices.ContainsFunc(losses, func(l logical.Loss) bool { return l.File == id }) {
			m.T.Errorf("file %v is damaged, but not among %v", id, losses)
		}
	}
	if damaged > 8 {
		m.T.Errorf("one block cost %d of 10 files", damaged)
	}
	if _, err := m.Store().Stat(m.folder); errors.Is(err, file.ErrNotFound) {
		m.Must(m.apply(file.Change{Kind: file.Create, File: m.folder}))
	}
	m.mustWrite()
	if len(m.Disks) == 2 {
		m.Must(m.replace("d0", replacement))
	}
	m.Must(m.Pool.Settle(ctx))
	whole := slices.DeleteFunc(m.live(), func(id file.ID) bool { return !m.intact(id, true) })
	if h := m.health(); h.Degraded || len(m.Pool.Devices()) != 2 {
		m.T.Fatalf("%+v, with %d devices", h, len(m.Pool.Devices()))
	}
	m.Close()
	m.Disks[0].SetFaults(simdev.Faults{Dead: true})
	m.Check()
	m.Open(1)
	for _, id := range whole {
		if !m.intact(id, false) {
			m.T.Errorf("file %v has no second copy", id)
		}
	}
}

// workPastDamage uses a pool that has opened, and has it rebuilt as far as it can be.
func (m *model) workPastDamage(replacement simpool.Spec) {
	m.scrub()
	readable := slices.DeleteFunc(m.live(), func(id file.ID) bool { return !m.intact(id, false) })
	if len(readable) < len(m.live()) && len(m.lost()) == 0 {
		m.T.Error("files are damaged, but none is listed")
	}
	for _, id := range readable[:min(2, len(readable))] {
		err := m.write(id, 0, 1)
		if err == nil {
			err = m.sync(id)
		}
		if err != nil && !errors.Is(err, file.ErrIO) {
			m.T.Fatal(err)
		}
	}
	m.Must(m.replace("d0", replacement))
	m.Must(m.health().Stopped)
	m.Close()
	if m.TryOpen(true, 0, 1) != nil {
		m.T.Fatal("the new device does not open by itself")
	}
	for _, id := range readable {
		if !m.intact(id, false) {
			m.T.Errorf("the rebuild has left out file %v", id)
		}
	}
	m.Close()
}

// withLostLeaf returns a closed mirror whose second half lacks the leaf with a file's large
// attribute, and that file.
func withLostLeaf(t *testing.T) (*model, file.ID) {
	m := manyPaged(t, physical.Format2)
	for _, at := range inUse(m.Disks[1]) {
		if bytes.Contains(m.Disks[1].Peek(at), bytes.Repeat([]byte{6}, 900)) {
			m.Disks[1].FlipBit(at, 100)
		}
	}
	return m, m.live()[5]
}

func TestAChangeThatMeetsALostPageFailsItsFileAlone(t *testing.T) {
	base, id := withLostLeaf(t)
	base.Bare = true
	base.Open(0)
	if err := base.write(id, 0, 1); !errors.Is(err, file.ErrCorrupt) && !errors.Is(err, file.ErrIO) {
		t.Errorf("got %v", err)
	}
	base.mustWrite()
	base.Reopen(0)
	if h := base.health(); !h.MetadataLost || !slices.Contains(base.lost(), id) {
		t.Errorf("%+v, with %v lost", h, base.lost())
	}
	base.Reopen() // the other half has the page
	base.scrub()
	if h := base.health(); h.Degraded || len(base.lost()) > 0 {
		t.Errorf("%+v, with %v lost", h, base.lost())
	}
	base.Check()
}

// The cache accepts these writes before anything has met the page that they need.
func TestADrainGoesPastEachLostPage(t *testing.T) {
	base := manyPaged(t, physical.Format2)
	failed := 0
	for _, block := range notData(base.Disks[1]) {
		m := base.fork(t, uint64(block))
		m.Disks[1].FlipBit(block, 100)
		m.Open(0)
		var accepted []file.ID
		for _, id := range m.live() {
			if m.write(id, 0, 1) == nil && m.write(id, 21*mib, 1) == nil && m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: mib, End: 9 * mib}}) == nil {
				accepted = append(accepted, id)
			}
		}
		m.Must(m.checkpoint())
		for _, id := range accepted {
			if m.Store().Sync(id) == nil {
				continue
			}
			failed++
			if !slices.Contains(m.lost(), id) {
				t.Errorf("block %d: file %v failed its fsync, but is not listed", block, id)
			}
			delete(m.files, id)
		}
		m.Reopen(0)
		for _, id := range accepted {
			if m.files[id] != nil {
				m.intact(id, false)
			}
		}
		m.Abandon()
	}
	if failed == 0 {
		t.Error("no write met a lost page")
	}
}

func TestRepairGivesUpNothingThatAMissingDeviceMayHold(t *testing.T) {
	m, id := withLostLeaf(t)
	if _, err := m.TryRepair(logical.RepairOptions{}, 0); !errors.Is(err, file.ErrInvalid) || !strings.Contains(err.Error(), "d0") {
		t.Fatalf("got %v", err)
	}
	losses, err := m.TryRepair(logical.RepairOptions{})
	if m.Must(err); len(losses) > 0 || !m.intact(id, false) {
		t.Fatalf("with both halves, it gave up %v", losses)
	}
	unprotected := m.stream(5, "none", "tier", "d0")
	m.Check()
	for _, force := range []bool{false, true} {
		c := m.fork(t, 0)
		losses, err := c.TryRepair(logical.RepairOptions{Force: force}, 0)
		if c.Must(err); (len(losses) > 0) != force {
			t.Errorf("with force %v, it gave up %v", force, losses)
		}
		c.Reopen()
		if info, err := c.Store().Stat(unprotected); err != nil || (info.Blocks == 0) != force {
			t.Errorf("with force %v, the file has %d blocks: %v", force, info.Blocks, err)
		}
		c.scrub()
		c.Check()
	}
}

func TestRepairWritesNothingToASoundPoolOrInADryRun(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 128, 96, 128)...), 1)
	w.run(200, everyRAID()...)
	w.settle()
	w.Close()
	damaged, _ := withLostLeaf(t)
	damaged.Disks[0].SetFaults(simdev.Faults{Dead: true})
	for r, o := range map[*simpool.Rig]logical.RepairOptions{w.Rig: {}, damaged.Rig: {DryRun: true, Force: true}} {
		before := r.Writes()
		losses, err := r.TryRepair(o)
		r.Must(err)
		r.Close()
		if r.Writes() != before || (len(losses) > 0) != o.DryRun {
			t.Errorf("%+v: %d writes, and the losses %v", o, r.Writes()-before, losses)
		}
	}
}

func TestPowerCutAtEveryStepOfARepair(t *testing.T) {
	base, lost := withLostLeaf(t)
	dry := base.fork(t, 0)
	_, err := dry.TryRepair(logical.RepairOptions{Force: true}, 0)
	dry.Must(err)
	whole := slices.DeleteFunc(dry.live(), func(id file.ID) bool { return !dry.intact(id, true) })
	if slices.Contains(whole, lost) || len(whole) < 5 {
		t.Fatalf("%v are whole", whole)
	}
	for n, finished := 1, false; !finished; n++ {
		m := base.fork(t, uint64(n))
		m.Power.CutAfter(n)
		_, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
		m.unlessCut(err)
		finished = !m.Power.Off()
		m.Abandon()
		// A second fault: another block goes bad before the repair is run again.
		victim := whole[n%len(whole)]
		m.Disks[1].FlipBit(m.holding(1, victim, 21*mib), 3)
		losses, err := m.TryRepair(logical.RepairOptions{Force: true}, 0)
		m.Must(err)
		for _, id := range whole {
			named := slices.ContainsFunc(losses, func(l logical.Loss) bool { return l.File == id })
			if m.intact(id, true) == (id == victim) || id == victim && !named {
				t.Fatalf("step %d: file %v, with the losses %v", n, id, losses)
			}
		}
		m.Must(m.replace("d0", simpool.Spec{MiB: 64, Layout: "extent", Class: physical.SSD}))
		m.Disks[0].SetFaults(simdev.Faults{Dead: true})
		m.Check()
	}
}

func TestReplayGoesPastADamagedBatch(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
	ids := []file.ID{base.stream(1, ""), base.stream(1, ""), base.stream(1, "")}
	base.Must(base.checkpoint())
	before := inUse(base.Disks[0])
	for _, id := range ids {
		base.Must(base.write(id, 0, 1))
		base.Must(base.sync(id))
	}
	base.Abandon()
	logged := slices.DeleteFunc(inUse(base.Disks[0]), func(at file.Block) bool { return slices.Contains(before, at) })
	for name, damage := range map[string]func(*simdev.Disk){
		"unreadable": func(d *simdev.Disk) { d.SetFaults(simdev.Faults{Unreadable: logged[2:3]}) },
		"flipped":    func(d *simdev.Disk) { d.FlipBit(logged[2], 900) },
		"zeroed":     func(d *simdev.Disk) { d.Poke(logged[2], make([]byte, file.BlockSize)) },
	} {
		m := base.fork(t, 0)
		damage(m.Disks[0])
		m.Open()
		m.Reopen()
		if m.compare(ids[0])+m.compare(ids[2]) > 0 || !m.health().LogLost {
			t.Errorf("%s: %+v", name, m.health())
		}
		m.Close()
		losses, err := m.TryRepair(logical.RepairOptions{})
		m.Must(err)
		m.Reopen()
		if len(losses) != 1 || m.health().LogLost {
			t.Errorf("%s: a repair named %v, and left %+v", name, losses, m.health())
		}
	}
}
