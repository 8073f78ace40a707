package chunk

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/wire"
)

func coding(t testing.TB, raid string, unit file.Block) Coding {
	level, err := file.ParseRAID(raid)
	if err != nil {
		t.Fatal(err)
	}
	return NewCoding(level, unit)
}

func TestBits(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		var b, runs Bits
		var want []int
		for i, on, change := 0, false, 1+r.IntN(100); i < Blocks; i++ {
			if on = on != (r.IntN(change) == 0); on {
				b.Add(i)
				want = append(want, i)
			}
		}
		for lo, hi := range b.Runs() {
			runs = runs.Or(Run(lo, hi))
		}
		var w wire.Writer
		b.Encode(&w)
		in := wire.Read(w)
		if !slices.Equal(slices.Collect(b.All()), want) || int(b.Count()) != len(want) || runs != b || DecodeBits(&in) != b || in.Done("") != nil ||
			len(want) > 0 && (b.First() != want[0] || b.End() != want[len(want)-1]+1) {
			t.Fatalf("%x does not behave as %v", b, want)
		}
	}
}

// These places are part of the on-disk format.
func TestShape(t *testing.T) {
	for _, c := range []struct {
		raid       string
		unit       file.Block
		at         Index
		block, row int
		shard      Shard
	}{
		{"mirror", 32, 5, 77, 77, 0},
		{"stripe:4", 32, 0, 161, 33, 1},
		{"stripe:3", 32, 1, 0, 0, 2},
		{"stripe:2", 512, 2, 255, 255, 1},
		{"parity:3+1", 32, 7, 191, 63, 2},
		{"parity:3+1", 32, 7, 214, 64, 1},
		{"parity:3+1", 32, 7, 255, 83, 2},
		{"parity:3+1", 999, 0, 86, 0, 1},
	} {
		if shard, row := coding(t, c.raid, c.unit).Shape(c.at).Locate(c.block); shard != c.shard || row != c.row {
			t.Errorf("%+v: got shard %d, row %d", c, shard, row)
		}
	}
}

func TestShardsShareAChunkEvenly(t *testing.T) {
	for data := 1; data < file.MaxWidth; data++ {
		for _, unit := range []file.Block{1, 5, 32, 100, 1000} {
			shape := NewCoding(file.RAID{Level: file.Parity, Data: uint8(data), Spare: 1}, unit).Shape(3)
			var all Bits
			for shard := range Shard(data) {
				all = all.Or(shape.Blocks(shard, shape.Rows(shard, Full())))
			}
			if parity := shape.Rows(Shard(data), Full()); all != Full() || parity != Run(0, divideUp(Blocks, data)) {
				t.Errorf("%d shards, unit %d: parity has %d rows", data, unit, parity.Count())
			}
		}
	}
}

func example(t testing.TB) *Placement {
	return &Placement{Coding: coding(t, "parity:2+1", 4), Data: Run(0, 6), Pieces: []Piece{
		{0, 0, Run(0, 4)}, {1, 1, Run(0, 2)}, {2, 2, Run(0, 4)},
	}}
}

func TestRedundancy(t *testing.T) {
	p := example(t)
	if !p.Whole() || !p.Unreadable(0b110).Empty() || p.Unreadable(0b100) != Run(0, 2).Or(Run(4, 6)) {
		t.Errorf("whole: %v; with parity alone, %v are unreadable", p.Whole(), p.Unreadable(0b100))
	}
	if p.Pieces[2].Device = 1; p.Whole() {
		t.Error("parity beside its data counts as redundancy")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(example(f).Encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		p, err := Decode(ID{}, value)
		if err != nil {
			return
		}
		if p.Whole() && !p.Unreadable(AllDevices).Empty() {
			t.Error("a whole chunk is unreadable")
		}
		if again, err := Decode(ID{}, p.Encode()); err != nil || !reflect.DeepEqual(again.Pieces, p.Pieces) && len(p.Pieces) > 0 {
			t.Errorf("%+v comes back as %+v, %v", p, again, err)
		}
	})
}
