package chunk

import (
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
)

// Random placements, with rows missing, are held against every set of seven devices.
func TestGroupsSayWhichLossesAreFatal(t *testing.T) {
	const devices = 7
	r := rand.New(rand.NewPCG(1, 1))
	someRows := func() Bits { return Run(r.IntN(3)*r.IntN(60), 1+r.IntN(Blocks)) }
	for round := range 150 {
		raid, _ := file.ParseRAID([]string{"none", "mirror", "mirror:3", "stripe:3", "parity:2+1", "parity:3+2"}[round%6])
		p := &Placement{Coding: NewCoding(raid, 8), Data: someRows().Or(Run(0, 1))}
		order, irregular := r.Perm(devices), round%5 == 0
		for i := range raid.Width() {
			shard := Shard(i / p.Coding.Copies())
			rows := p.Shape().Rows(shard, p.Data)
			if r.IntN(4) == 0 {
				rows = rows.Minus(someRows())
			}
			p.Add(Piece{Device(order[i]), shard, rows})
			if irregular {
				p.Add(Piece{Device(r.IntN(devices)), shard, p.Shape().Rows(shard, p.Data).And(someRows())})
			}
		}
		groups := p.Groups()
		for away := range Devices(1 << devices) {
			lost := !p.Unreadable(^away).Empty()
			said := slices.ContainsFunc(groups, func(g Group) bool { return g.LostWithout(away) })
			if lost && !said || said && !lost && (!irregular || !p.Coding.HasParity()) {
				t.Fatalf("%+v has the groups %v, but without %b, lost is %v", p, groups, away, lost)
			}
		}
	}
}
