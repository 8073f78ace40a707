package simdev

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"loris/file"
)

func filled(value byte, n int) [][]byte {
	return file.Split(bytes.Repeat([]byte{value}, n*file.BlockSize))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustFail(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, file.ErrIO) {
		t.Fatalf("got %v, want an I/O error", err)
	}
}

// share returns how many of a block's sectors are full of value.
func share(d *Disk, b file.Block, value byte) int {
	n := 0
	for sector := range slices.Chunk(d.Peek(b), sectorSize) {
		if bytes.Count(sector, []byte{value}) == sectorSize {
			n++
		}
	}
	return n
}

func TestReadsWritesAndCounts(t *testing.T) {
	d := NewPower(1).Disk(1 << 40)
	h := d.Open()
	must(t, h.Write(1<<39, filled(1, 2)))
	must(t, h.Write(5, filled(2, 1)))
	must(t, h.Flush())
	got := filled(9, 2)
	must(t, h.Read(6, got))
	if got[1][7] != 0 || share(d, 5, 2) != 8 {
		t.Error("wrong contents")
	}
	mustFail(t, h.Read(1<<40-1, got))
	mustFail(t, h.Write(0, [][]byte{{1}}))
	if want := (Counts{Reads: 1, Writes: 2, Flushes: 1, BlocksRead: 2, BlocksWritten: 3, Seeks: 2}); d.Counts() != want {
		t.Errorf("got %+v, want %+v", d.Counts(), want)
	}
	if got := d.Written(); !slices.Equal(got, []file.Block{5, 1 << 39, 1<<39 + 1}) {
		t.Errorf("written: %v", got)
	}
	must(t, h.Close())
	mustFail(t, h.Read(0, got))
}

func cutDuringWrite(t *testing.T, seed uint64) *Disk {
	p := NewPower(seed)
	d, other := p.Disk(8), p.Disk(8).Open()
	h := d.Open()
	p.CutAfter(4)
	must(t, h.Write(0, filled(1, 2)))
	must(t, h.Flush())
	must(t, other.Flush())
	mustFail(t, h.Write(1, filled(2, 1)))
	mustFail(t, other.Read(0, filled(0, 1)))
	if !p.Off() || p.Steps() != 4 {
		t.Fatalf("off: %v after %d steps", p.Off(), p.Steps())
	}
	p.Restore()
	mustFail(t, h.Flush())
	must(t, d.Open().Flush())
	return d
}

func TestCutKeepsDropsAndTears(t *testing.T) {
	seen := map[int]bool{}
	for seed := range uint64(200) {
		d := cutDuringWrite(t, seed)
		if share(d, 0, 1) != 8 || share(d, 1, 1)+share(d, 1, 2) != 8 {
			t.Fatalf("seed %d: a sector is neither old nor new", seed)
		}
		if !bytes.Equal(d.Peek(1), cutDuringWrite(t, seed).Peek(1)) {
			t.Fatalf("seed %d gave two outcomes", seed)
		}
		seen[share(d, 1, 2)] = true
	}
	if !seen[0] || !seen[4] || !seen[8] {
		t.Errorf("outcomes: %v", seen)
	}
}

func TestClonesGoTheirOwnWays(t *testing.T) {
	d := NewPower(1).Disk(8)
	h := d.Open()
	must(t, h.Write(0, filled(1, 2)))
	twin := d.Clone(NewPower(2))
	d.FlipBit(0, 9)
	twin.Poke(1, []byte{7})
	for _, disk := range []*Disk{d, twin} {
		must(t, disk.Open().Flush())
		disk.power.Restore()
	}
	if d.Peek(0)[1] != 3 || share(d, 1, 1) != 8 || share(twin, 0, 1) != 8 || twin.Peek(1)[0] != 7 {
		t.Error("a change was lost or shared")
	}
}

func TestLyingWrites(t *testing.T) {
	for name, c := range map[string]struct {
		faults  Faults
		written int
	}{
		"dropped":     {Faults{DroppedWrites: 1}, 0},
		"torn":        {Faults{TornWrites: 1}, 1},
		"misdirected": {Faults{MisdirectedWrites: 1}, 1},
	} {
		d := NewPower(1).Disk(8)
		d.SetFaults(c.faults)
		must(t, d.Open().Write(3, filled(1, 1)))
		if share(d, 3, 1) == 8 || len(d.Written()) != c.written {
			t.Errorf("%s: %d sectors arrived, and %v were written", name, share(d, 3, 1), d.Written())
		}
	}
}

func TestErrors(t *testing.T) {
	d := NewPower(1).Disk(8)
	h, buf := d.Open(), filled(1, 2)
	d.SetFaults(Faults{Unreadable: []file.Block{1}})
	mustFail(t, h.Read(0, filled(0, 2)))
	must(t, h.Write(1, buf))
	must(t, h.Read(0, filled(0, 2)))

	d.SetFaults(Faults{ReadErrors: 1, WriteErrors: 1, FailedFlushes: 1})
	mustFail(t, h.Read(0, buf))
	mustFail(t, h.Write(4, buf))
	mustFail(t, h.Flush())
	d.SetFaults(Faults{})
	mustFail(t, h.Flush())
	must(t, d.Open().Flush())
	if got := d.Written(); len(got) > 0 {
		t.Errorf("%v outlasted a failed flush", got)
	}

	d.SetFaults(Faults{Dead: true})
	mustFail(t, d.Open().Read(0, buf))
}
