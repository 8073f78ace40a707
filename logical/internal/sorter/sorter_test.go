package sorter

import (
	"maps"
	"math/rand/v2"
	"testing"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/admit"
)

type operation struct {
	changes []file.Change
	slow    bool
}

// reachable returns the files that operations link to those of the slow ones, or to the flight.
func reachable(ops []operation, flight map[file.ID]bool) (files map[file.ID]bool, held file.Block) {
	files = maps.Collect(maps.All(flight))
	taken := map[int]bool{}
	for range ops {
		for i, op := range ops {
			for _, c := range op.changes {
				taken[i] = taken[i] || op.slow || files[c.File]
			}
			for _, c := range op.changes {
				if taken[i] {
					files[c.File] = true
				}
			}
		}
	}
	for _, is := range taken {
		if is {
			held++
		}
	}
	return files, held
}

func TestTheSlowLaneIsAllThatSharesAFileWithIt(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var s Sorter
		var ops []operation
		var flight map[file.ID]bool
		for range 60 {
			switch n := random.IntN(20); {
			case n == 0 && flight == nil:
				held, _ := s.Slow()
				s.Launch(held)
				ops, flight = nil, held.Files
			case n == 1:
				s.Land()
				flight = nil
			case n == 2:
				s.TakeFast()
				slow, _ := reachable(ops, flight)
				var left []operation
				for _, op := range ops {
					if slow[op.changes[0].File] {
						left = append(left, op)
					}
				}
				ops = left
			default:
				op := operation{slow: random.IntN(12) == 0}
				for range 1 + random.IntN(2)*random.IntN(3) {
					op.changes = append(op.changes, file.Change{File: file.ID{Number: file.Number(random.IntN(16))}})
				}
				ops = append(ops, op)
				var claim admit.Claim
				claim.Demand[2] = 1
				slow, _ := reachable(ops, flight)
				if in := s.Add(op.changes, op.slow, &claim, nil); in == lane.Slow != slow[op.changes[0].File] {
					t.Fatalf("seed %d: an operation is in lane %d", seed, in)
				}
			}
			want, count := reachable(ops, flight)
			if held, claim := s.Slow(); !maps.Equal(held.Files, want) || claim.Demand[2] != count || s.Idle() != (len(want) == 0) {
				t.Fatalf("seed %d: the slow lane has %v and %d operations, not %v and %d", seed, held.Files, claim.Demand[2], want, count)
			}
		}
	}
}
