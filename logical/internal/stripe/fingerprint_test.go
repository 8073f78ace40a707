package stripe

import (
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/logical/internal/chunk"
)

func fingerprints(p *Printer, b *Buffer, r *rand.Rand) (prints []Printed) {
	scratch := make([]byte, file.BlockSize)
	for shard := range b.Coding.Shards() {
		rows := slices.Collect(b.Good(shard).All())
		r.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
		printed := Printed{Shard: shard}
		for _, row := range rows {
			p.Add(&printed.Fingerprint, b.Coding, row, *b.row(shard, row), scratch)
		}
		if len(rows) > 0 {
			prints = append(prints, printed)
		}
	}
	return prints
}

func TestFingerprintsKeepTheParityOfTheirPieces(t *testing.T) {
	var c Codec
	r, p := rand.New(rand.NewPCG(1, 2)), NewPrinter()
	for round := range 60 {
		raid := file.RAID{Level: file.Parity, Data: uint8(2 + r.IntN(5)), Spare: uint8(1 + round%3)}
		b := coded(t, &c, r, raid)
		agree := func(without int) bool {
			prints := fingerprints(p, b, r)
			agree, err := c.Agree(b.Placement, prints[:len(prints)-without])
			if err != nil {
				t.Fatal(err)
			}
			return agree
		}
		if !agree(0) || !agree(int(raid.Spare)-1) {
			t.Fatalf("%v: a sound chunk disagrees", raid)
		}
		b.Block(b.Data.First())[r.IntN(file.BlockSize)] ^= 1 << r.IntN(8)
		if agree(0) || agree(int(raid.Spare)-1) {
			t.Fatalf("%v: a wrong bit is missed", raid)
		}
	}
}

func TestFingerprintsOfCopiesNoticeSwappedRows(t *testing.T) {
	pl := &chunk.Placement{Coding: chunk.NewCoding(file.RAID{Level: file.Mirror, Data: 1, Spare: 1}, 0)}
	blocks, prints, p := file.Split(noise(2*file.BlockSize)), make([]Printed, 3), NewPrinter()
	for row := range 2 {
		p.Add(&prints[0].Fingerprint, pl.Coding, row, blocks[row], nil)
		p.Add(&prints[1].Fingerprint, pl.Coding, 1-row, blocks[1-row], nil)
		p.Add(&prints[2].Fingerprint, pl.Coding, row, blocks[1-row], nil)
	}
	var c Codec
	same, _ := c.Agree(pl, prints[:2])
	swapped, _ := c.Agree(pl, prints)
	if !same || swapped {
		t.Errorf("equal copies agree: %v; swapped ones: %v", same, swapped)
	}
}
